package tracker

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/schedule"
	"github.com/sattorrent/sattorrent/tracker/store"
)

type peer struct {
	store.Peer
	index  int    // in swarm.list
	report uint64 // the number of its last report; 0 if none since the start
	dish   *schedule.Dish
}

type swarm struct {
	byID        map[announce.PeerID]*peer
	list        []*peer
	seeds       int
	completed   int
	publication *Publication
	stream      *stream // nil unless it is on the beam
}

func (t *Tracker) swarm(hash torrentfile.Hash) *swarm {
	s := t.swarms[hash]
	if s == nil {
		s = &swarm{byID: map[announce.PeerID]*peer{}}
		t.swarms[hash] = s
	}
	return s
}

func (t *Tracker) add(record store.Peer) *peer {
	s := t.swarm(record.InfoHash)
	p := &peer{Peer: record, index: len(s.list)}
	s.byID[p.ID], s.list = p, append(s.list, p)
	if p.Seed {
		s.seeds++
	}
	t.peers++
	return p
}

func (t *Tracker) remove(s *swarm, p *peer) {
	s.setSeed(p, false)
	if p.dish != nil {
		p.dish.Leave()
	}
	last := len(s.list) - 1
	s.list[p.index] = s.list[last]
	s.list[p.index].index = p.index
	s.list[last], s.list = nil, s.list[:last]
	delete(s.byID, p.ID)
	t.peers--
	t.dirtyPeers[p.PeerKey] = struct{}{}
	if last == 0 && s.publication == nil {
		delete(t.swarms, p.InfoHash)
		t.dirtySwarms[p.InfoHash] = struct{}{}
	}
}

func (t *Tracker) expire(now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range t.swarms {
		for _, p := range slices.Backward(s.list) {
			if now.Sub(p.Seen) > peerLifetime {
				t.remove(s, p)
			}
		}
	}
}

func (s *swarm) setSeed(p *peer, seed bool) {
	if p.Seed {
		s.seeds--
	}
	if p.Seed = seed; seed {
		s.seeds++
	}
}

func (s *swarm) counts() Counts {
	c := Counts{Seeds: s.seeds, Leechers: len(s.list) - s.seeds, Completed: s.completed}
	if s.publication != nil {
		c.Seeds++
	}
	return c
}

// choose returns up to n peers for p: the publisher's seed, then a run of the
// others from a random place. A seed gets no seeds.
func (s *swarm) choose(p *peer, n int, local netip.Addr) []announce.Peer {
	chosen := make([]announce.Peer, 0, min(n, len(s.list)+1))
	if pub := s.publication; pub != nil && !p.Seed && n > 0 {
		addr := pub.Seed
		if !addr.Addr().IsValid() {
			addr = netip.AddrPortFrom(local, addr.Port())
		}
		chosen = append(chosen, announce.Peer{ID: pub.SeedID, Addr: addr})
	}
	start := rand.IntN(len(s.list))
	for i := 0; i < len(s.list) && len(chosen) < n; i++ {
		other := s.list[(start+i)%len(s.list)]
		if other.Addr != p.Addr && other.Addr.Port() != 0 && (!p.Seed || !other.Seed) {
			chosen = append(chosen, announce.Peer{ID: other.ID, Addr: other.Addr})
		}
	}
	return chosen
}
