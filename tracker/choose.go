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
	// A peer that has near peers still gets minDistant distant ones, or one for every nearPerDistant near ones, so
	// that the swarm never splits. It gets more if it would have fewer than minPeers in all.
	minDistant     = 2
	nearPerDistant = 10
	minPeers       = 8
	// maxScanned bounds each search for peers that qualify.
	maxScanned = 2048
	// fetchAhead is how many peers are read from memory together. They lie on the stack, and with twice as many
	// each connection spends so long growing its stack that HTTP announces are a tenth slower.
	fetchAhead = 16
)

// picker builds the peer list for one announce.
type picker struct {
	pool     []store.Peer    // the peers that could be of use to the caller
	self     *store.Peer     // the caller
	scope    reach.Scope     // how far the caller is from this host
	seed     netip.AddrPort  // the publisher's seed, as the caller would reach it
	family   store.Family    // of the caller's address
	skip     announce.PeerID // the publisher's seed, which may have announced as well
	nearDone place.Place     // peers near this place have been considered already
	chosen   []announce.Peer
	filter   addressFilter // holds the addresses in chosen
}

// choosePeers returns up to n peers for p, in this order: the publisher's seed, peers at its site, peers in its
// autonomous system, and distant ones. A peer that only uploads gets only peers that download.
func (s *swarm) choosePeers(p *store.Peer, n int, from Caller) []announce.Peer {
	family := store.FamilyOf(from.Remote)
	k := picker{pool: s.peers, self: p, scope: from.scope(), family: family, skip: p.ID, chosen: from.Peers[:0]}
	if p.Is(uploadOnly) {
		k.pool = s.peers[:s.downloaders]
	}
	if pub := s.publication; pub != nil && p.ID != pub.SeedID {
		k.skip = pub.SeedID
		k.seed = pub.seedFor(from)
		if n > 0 && (!p.Is(uploadOnly) || !pub.whole()) {
			k.addAddress(pub.SeedID, k.seed)
		}
	}

	seeds := len(k.chosen)
	keptForDistant := min(max(minDistant, n/nearPerDistant), n/2)
	for _, part := range placeParts(p.Place) {
		if part.Known() {
			k.addNear(s.index, part, n-keptForDistant)
		}
	}
	if near := len(k.chosen) - seeds; near > 0 {
		distant := max(minDistant, near/nearPerDistant, minPeers-near)
		n = min(n, len(k.chosen)+distant)
	}

	sawOtherFamily := k.addAny(n)
	if sawOtherFamily && !from.UDP {
		k.addOtherFamily(n)
	}
	if s.duplicates != nil && !from.UDP {
		k.useLatestIDs(s)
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

// seedFor returns the address at which a caller can reach the publisher's seed, or the zero address.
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

// addPeer lists a peer, unless it is the caller or the publisher's seed.
func (k *picker) addPeer(p *store.Peer, addr netip.AddrPort) {
	if p.ID != k.self.ID && p.ID != k.skip && addr != k.seed {
		k.addAddress(p.ID, addr)
	}
}

// addAddress lists an address, unless the caller cannot use it, it is the caller's own, or it is listed already.
func (k *picker) addAddress(id announce.PeerID, addr netip.AddrPort) {
	if !reach.Usable(addr, k.scope) || addr == k.self.Addr(store.FamilyOf(addr.Addr())) {
		return
	}
	maybeListed := k.filter.add(addr)
	if maybeListed && slices.ContainsFunc(k.chosen, func(p announce.Peer) bool { return p.Addr == addr }) {
		return
	}
	k.chosen = append(k.chosen, announce.Peer{ID: id, Addr: addr})
}

// useLatestIDs corrects the peer id of each address that has duplicates. The entry that announced last is the client
// that will answer there.
func (k *picker) useLatestIDs(s *swarm) {
	for i, p := range k.chosen {
		if group := s.duplicatesAt(p.Addr); group != nil && p.Addr != k.seed {
			k.chosen[i].ID = group.latest
		}
	}
}

// addressFilter is a Bloom filter of 4,096 bits with one hash. It avoids most searches of the list for an address.
type addressFilter [64]uint64

// add enters an address, and reports whether it may have been entered before.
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

// addNear adds peers at one site, or in one autonomous system, until limit are chosen. The index may be nil.
func (k *picker) addNear(x *index, part place.Place, limit int) {
	n := len(k.pool)
	if x != nil {
		n = len(x.near[part])
	}
	order := newSample(n)
	for len(k.chosen) < limit && order.left > 0 {
		i := order.next()
		if x != nil {
			i = int(x.near[part][i])
		}
		// The index may name a position twice, or one that another peer has now.
		if i >= len(k.pool) || !part.Near(k.pool[i].Place) || k.nearDone.Near(k.pool[i].Place) {
			continue
		}
		k.addPeer(&k.pool[i], k.pool[i].Addr(k.family))
	}
	k.nearDone = k.nearDone.Or(part)
}

// addAny adds distant peers until limit are chosen. It reports whether it passed over any that have no address in the
// caller's family.
func (k *picker) addAny(limit int) (sawOtherFamily bool) {
	var fetched [fetchAhead]store.Peer
	order := newSample(len(k.pool))
	for len(k.chosen) < limit && order.left > 0 {
		// Reading a peer of a large pool misses the processor's cache. In a loop that only copies, the misses overlap.
		peers := fetched[:min(fetchAhead, limit-len(k.chosen), order.left)]
		for i := range peers {
			peers[i] = k.pool[order.next()]
		}

		for i := range peers {
			p := &peers[i]
			addr := p.Addr(k.family)
			if !addr.IsValid() {
				sawOtherFamily = true
			} else if !k.nearDone.Near(p.Place) {
				k.addPeer(p, addr)
			}
		}
	}
	return sawOtherFamily
}

// addOtherFamily fills the room that is left with peers of the other address family, since the caller may have both.
func (k *picker) addOtherFamily(limit int) {
	order := newSample(len(k.pool))
	for len(k.chosen) < limit && order.left > 0 {
		p := &k.pool[order.next()]
		if !p.Addr(k.family).IsValid() {
			k.addPeer(p, p.AnyAddr())
		}
	}
}

// sample yields up to maxScanned of the numbers below n, each once. It starts at a random one and moves by a random
// step, so that peers that announced one after another are not handed out together.
type sample struct{ n, at, step, left int }

func newSample(n int) sample {
	if n == 0 {
		return sample{}
	}
	return sample{n: n, at: rand.IntN(n), step: coprimeStep(n), left: min(n, maxScanned)}
}

func (s *sample) next() int {
	s.at += s.step
	s.left--
	if s.at >= s.n {
		s.at -= s.n
	}
	return s.at
}

// coprimeStep returns a random step that visits every number below n before it repeats one.
func coprimeStep(n int) int {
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
