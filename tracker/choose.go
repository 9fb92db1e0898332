package tracker

import (
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/place"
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
	own    netip.AddrPort
	family store.Family
	skip   announce.PeerID // the publisher's seed, which may have announced as well
	served place.Place     // peers near this have had their turn
	chosen []announce.Peer
}

// choose returns up to n peers for p: the publisher's seed, those of its site, those of
// its autonomous system, and then distant ones. One that wants nothing gets only peers that do.
func (s *swarm) choose(p *store.Peer, n int, from Caller) []announce.Peer {
	family := store.FamilyOf(from.Remote)
	k := picker{pool: s.peers, self: p, own: p.Addr(family), family: family, skip: p.ID, chosen: from.Peers[:0]}
	if p.Is(uploadOnly) {
		k.pool = s.peers[:s.downloaders]
	}
	if pub := s.publication; pub != nil && p.ID != pub.SeedID && n > 0 && (!p.Is(uploadOnly) || !pub.whole()) {
		addr := pub.Seed.Addr()
		if !addr.IsValid() {
			addr = from.Local
		}
		if k.skip = pub.SeedID; addr.IsValid() && (!from.UDP || store.FamilyOf(addr) == family) {
			k.chosen = append(k.chosen, announce.Peer{ID: pub.SeedID, Addr: netip.AddrPortFrom(addr, pub.Seed.Port())})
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
	return k.chosen
}

func (k *picker) add(p *store.Peer, addr netip.AddrPort) {
	if addr.Port() != 0 && addr != k.own && p.ID != k.self.ID && p.ID != k.skip {
		k.chosen = append(k.chosen, announce.Peer{ID: p.ID, Addr: addr})
	}
}

func (k *picker) takeNear(x *index, half place.Place, limit int) {
	n, begun := len(k.pool), len(k.chosen)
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
		if p := &k.pool[i]; !slices.ContainsFunc(k.chosen[begun:], func(other announce.Peer) bool { return other.ID == p.ID }) {
			k.add(p, p.Addr(k.family))
		}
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
	if s.at, s.left = s.at+s.step, s.left-1; s.at >= s.n {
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
