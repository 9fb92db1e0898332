package tracker

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/internal/reach"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	// A peer with neighbours still gets minDistant others, or one for every
	// nearPerDistant neighbours, so that the swarm never splits. It gets more
	// where it would have fewer than minPeers in all.
	minDistant     = 2
	nearPerDistant = 10
	minPeers       = 8
	// maxScanned bounds each search for peers that qualify.
	maxScanned = 2048
	// fetchAhead is how many peers are read from memory together.
	fetchAhead = 32
)

// picker fills one peer list.
type picker struct {
	pool   []store.Peer // those that would be of use
	self   *store.Peer
	scope  reach.Scope    // of the caller, as seen from here
	seed   netip.AddrPort // the publisher's, as the caller would reach it
	family store.Family
	skip   announce.PeerID // the publisher's seed, which may have announced as well
	served place.Place     // peers near this have had their turn
	chosen []announce.Peer
	taken  addressFilter // of the chosen
}

// choose returns up to n peers for p: the publisher's seed, those of its site, those of
// its autonomous system, and then distant ones. One that wants nothing gets only peers that do.
func (s *swarm) choose(p *store.Peer, n int, from Caller) []announce.Peer {
	family := store.FamilyOf(from.Remote)
	k := picker{pool: s.peers, self: p, scope: from.scope(), family: family, skip: p.ID, chosen: from.Peers[:0]}
	if p.Is(uploadOnly) {
		k.pool = s.peers[:s.downloaders]
	}
	if pub := s.publication; pub != nil && p.ID != pub.SeedID {
		k.skip = pub.SeedID
		k.seed = pub.seedFor(from)
		if n > 0 && (!p.Is(uploadOnly) || !pub.whole()) {
			k.offer(pub.SeedID, k.seed)
		}
	}
	seeds := len(k.chosen)
	for _, half := range halves(p.Place) {
		if half.Known() {
			k.takeNear(s.index, half, n-min(max(minDistant, n/nearPerDistant), n/2))
		}
	}
	if near := len(k.chosen) - seeds; near > 0 {
		n = min(n, len(k.chosen)+max(minDistant, near/nearPerDistant, minPeers-near))
	}
	if others := k.takeAny(n); others && !from.UDP {
		k.takeOtherFamily(n)
	}
	if s.sharing != nil && !from.UDP {
		k.nameLatest(s)
	}
	return k.chosen
}

// scope returns how far from the tracker's host a caller is.
func (c Caller) scope() reach.Scope {
	if c.Remote == c.Local {
		return reach.Host
	}
	return reach.Of(c.Remote)
}

// seedFor returns where a caller can reach the seed. That is not valid if there is no such address.
func (pub *publication) seedFor(from Caller) netip.AddrPort {
	// The seed listens wherever the tracker does, so the address that the caller has just reached may serve.
	candidates := [...]netip.AddrPort{pub.Seed, netip.AddrPortFrom(from.Local, pub.Seed.Port())}
	for _, addr := range candidates {
		if reach.Usable(addr, from.scope()) && addr.Addr().Is4() == from.Remote.Is4() {
			return addr
		}
	}
	// Over HTTP the other family can be named, and the caller may have both.
	for _, addr := range candidates {
		if reach.Usable(addr, from.scope()) && !from.UDP {
			return addr
		}
	}
	return netip.AddrPort{}
}

func (k *picker) add(p *store.Peer, addr netip.AddrPort) {
	if p.ID != k.self.ID && p.ID != k.skip && addr != k.seed {
		k.offer(p.ID, addr)
	}
}

// offer lists an address unless the caller cannot use it, it is the caller's own, or it is listed already.
func (k *picker) offer(id announce.PeerID, addr netip.AddrPort) {
	if !reach.Usable(addr, k.scope) || addr == k.self.Addr(store.FamilyOf(addr.Addr())) {
		return
	}
	if k.taken.add(addr) && slices.ContainsFunc(k.chosen, func(p announce.Peer) bool { return p.Addr == addr }) {
		return
	}
	k.chosen = append(k.chosen, announce.Peer{ID: id, Addr: addr})
}

// nameLatest gives each address the id of the last of its twins to announce, which is the one that will answer.
func (k *picker) nameLatest(s *swarm) {
	for i, p := range k.chosen {
		if group := s.twinsAt(p.Addr); group != nil && p.Addr != k.seed {
			k.chosen[i].ID = group.latest
		}
	}
}

// addressFilter has a bit for each of 4,096 classes of address. It spares most searches of a list for one.
type addressFilter [64]uint64

// add reports whether an address may have been added before.
func (f *addressFilter) add(addr netip.AddrPort) bool {
	const goldenRatio = 0x9e3779b97f4a7c15 // spreads neighbouring numbers over the top bits
	ip := addr.Addr().As16()
	sum := binary.BigEndian.Uint64(ip[:8]) ^ binary.BigEndian.Uint64(ip[8:]) ^ uint64(addr.Port())<<32
	class := sum * goldenRatio >> 52
	word := &f[class/64]
	bit := uint64(1) << (class % 64)
	seen := *word&bit != 0
	*word |= bit
	return seen
}

func (k *picker) takeNear(x *index, half place.Place, limit int) {
	n := len(k.pool)
	if x != nil {
		n = len(x.near[half])
	}
	for order := newSample(n); len(k.chosen) < limit && order.left > 0; {
		i := order.next()
		if x != nil {
			i = int(x.near[half][i])
		}
		// The index may name a position twice, or one that another peer has now.
		if i >= len(k.pool) || !half.Near(k.pool[i].Place) || k.served.Near(k.pool[i].Place) {
			continue
		}
		k.add(&k.pool[i], k.pool[i].Addr(k.family))
	}
	k.served = k.served.Or(half)
}

// takeAny reports whether it met peers that have no address in the caller's family.
func (k *picker) takeAny(limit int) (others bool) {
	var fetched [fetchAhead]store.Peer
	// Each peer of a large pool is a miss of the cache. In a loop that only copies them, the misses overlap.
	for order := newSample(len(k.pool)); len(k.chosen) < limit && order.left > 0; {
		peers := fetched[:min(fetchAhead, limit-len(k.chosen), order.left)]
		for i := range peers {
			peers[i] = k.pool[order.next()]
		}
		for i := range peers {
			p := &peers[i]
			if addr := p.Addr(k.family); !addr.IsValid() {
				others = true
			} else if !k.served.Near(p.Place) {
				k.add(p, addr)
			}
		}
	}
	return others
}

// takeOtherFamily fills what room is left, since the caller may have both.
func (k *picker) takeOtherFamily(limit int) {
	for order := newSample(len(k.pool)); len(k.chosen) < limit && order.left > 0; {
		if p := &k.pool[order.next()]; !p.Addr(k.family).IsValid() {
			k.add(p, p.AnyAddr())
		}
	}
}

// sample is the numbers below n, as many as maxScanned, from a random one on and by a
// random step that visits each once. Peers that announced one after another are then not handed out together.
type sample struct{ n, at, step, left int }

func newSample(n int) sample {
	if n == 0 {
		return sample{}
	}
	return sample{n: n, at: rand.IntN(n), step: stride(n), left: min(n, maxScanned)}
}

func (s *sample) next() int {
	s.at += s.step
	s.left--
	if s.at >= s.n {
		s.at -= s.n
	}
	return s.at
}

func stride(n int) int {
	for {
		step := 1 + rand.IntN(n)
		a, b := n, step
		for b != 0 {
			a, b = b, a%b
		}
		if a == 1 {
			return step
		}
	}
}
