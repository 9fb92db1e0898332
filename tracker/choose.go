package tracker

import (
	"iter"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/place"
)

const (
	// A peer with neighbours still gets minDistant others, or one for every
	// nearPerDistant neighbours, so that the swarm never splits. It gets more
	// where it would have fewer than minPeers in all.
	minDistant     = 2
	nearPerDistant = 10
	minPeers       = 8
)

// peerSet is a set of peers that can be walked from a random place.
type peerSet struct {
	list  []*peer
	index map[*peer]int
}

func (s *peerSet) add(p *peer) {
	if s.index == nil {
		s.index = map[*peer]int{}
	}
	s.index[p], s.list = len(s.list), append(s.list, p)
}

func (s *peerSet) remove(p *peer) {
	i, last := s.index[p], len(s.list)-1
	s.list[i], s.index[s.list[last]] = s.list[last], i
	s.list[last], s.list = nil, s.list[:last]
	delete(s.index, p)
}

// halves returns a place's site and its autonomous system, as far as they are known.
func halves(at place.Place) []place.Place {
	return slices.DeleteFunc([]place.Place{{Site: at.Site}, {AS: at.AS}}, func(half place.Place) bool { return !half.Known() })
}

// move files a peer under a place.
func (s *swarm) move(p *peer, to place.Place) {
	if p.place == to {
		return
	}
	for _, half := range halves(p.place) {
		if s.places[half].remove(p); len(s.places[half].list) == 0 {
			delete(s.places, half)
		}
	}
	for _, half := range halves(to) {
		if s.places[half] == nil {
			s.places[half] = new(peerSet)
		}
		s.places[half].add(p)
	}
	p.place = to
}

// choose returns up to n peers for p: the publisher's seed, those of its site,
// those of its autonomous system, and then distant ones. A seed gets no seeds.
func (s *swarm) choose(p *peer, n int, local netip.Addr) []announce.Peer {
	chosen := make([]announce.Peer, 0, min(n, len(s.list)+1))
	seedID := p.ID // a seed that is still fetching may have announced as well
	if pub := s.publication; pub != nil && p.ID != pub.SeedID && n > 0 && (!p.Seed || pub.Source.Held() < pub.Torrent.Size) {
		addr := pub.Seed
		seedID = pub.SeedID
		if !addr.Addr().IsValid() {
			addr = netip.AddrPortFrom(local, addr.Port())
		}
		chosen = append(chosen, announce.Peer{ID: pub.SeedID, Addr: addr})
	}
	seeds, taken := len(chosen), place.Place{}
	// take adds peers from a list, but none near a place that has had its turn.
	take := func(list []*peer, limit int) {
		for other := range sample(list) {
			if len(chosen) >= limit {
				return
			}
			if other.ID != seedID && other.Addr != p.Addr && other.Addr.Port() != 0 && (!p.Seed || !other.Seed) && !taken.Near(other.place) {
				chosen = append(chosen, announce.Peer{ID: other.ID, Addr: other.Addr})
			}
		}
	}
	for _, half := range halves(p.place) {
		take(s.places[half].list, n-min(max(minDistant, n/nearPerDistant), n/2))
		taken = taken.Or(half)
	}
	if near := len(chosen) - seeds; near > 0 {
		n = min(n, len(chosen)+max(minDistant, near/nearPerDistant, minPeers-near))
	}
	take(s.list, n)
	return chosen
}

// maxScanned bounds the search for peers that qualify.
const maxScanned = 4096

// sample yields a list's peers in a random order, as far as maxScanned.
func sample(list []*peer) iter.Seq[*peer] {
	return func(yield func(*peer) bool) {
		if len(list) == 0 {
			return
		}
		step, at := stride(len(list)), rand.IntN(len(list))
		for i := 0; i < min(len(list), maxScanned) && yield(list[at]); i++ {
			at = (at + step) % len(list)
		}
	}
}

// stride returns a random step that visits each of n places once. Peers that
// announced one after another are then not handed out together.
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
