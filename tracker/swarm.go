package tracker

import (
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

type peer struct {
	store.Peer
	index    int   // in swarm.list
	site     *site // nil unless the torrent is published
	place    place.Place
	finished bool // its "completed" has been counted
	hasDish  bool // and lacks some of the torrent
}

type swarm struct {
	byID        map[announce.PeerID]*peer
	list        []*peer
	places      map[place.Place]*peerSet // by site, and by autonomous system
	seeds       int
	completed   int
	publication *publication // nil unless it is published
}

func (t *Tracker) swarm(hash torrentfile.Hash) *swarm {
	s := t.swarms[hash]
	if s == nil {
		s = &swarm{byID: map[announce.PeerID]*peer{}, places: map[place.Place]*peerSet{}}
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
	s.move(p, t.locator.Place(p.Addr.Addr(), p.Location))
	t.peers++
	return p
}

func (t *Tracker) remove(s *swarm, p *peer) {
	if p.site != nil {
		t.depart(s.publication, p)
	}
	s.setSeed(p, false)
	t.setDish(p, false)
	s.move(p, place.Place{})
	last := len(s.list) - 1
	s.list[p.index] = s.list[last]
	s.list[p.index].index = p.index
	s.list[last], s.list = nil, s.list[:last]
	delete(s.byID, p.ID)
	t.peers--
	t.dirtyPeers[p.PeerKey] = struct{}{}
	t.prune(p.InfoHash, s)
}

// prune forgets a swarm that nothing keeps alive.
func (t *Tracker) prune(hash torrentfile.Hash, s *swarm) {
	if len(s.list) == 0 && s.publication == nil {
		delete(t.swarms, hash)
		t.dirtySwarms[hash] = struct{}{}
	}
}

func (t *Tracker) setDish(p *peer, has bool) {
	if has && !p.hasDish {
		t.dishes[p.InfoHash]++
	} else if p.hasDish && !has {
		if t.dishes[p.InfoHash]--; t.dishes[p.InfoHash] == 0 {
			delete(t.dishes, p.InfoHash)
		}
	}
	p.hasDish = has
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
	if pub := s.publication; pub != nil && s.byID[pub.SeedID] == nil {
		c.Seeds++
	}
	return c
}
