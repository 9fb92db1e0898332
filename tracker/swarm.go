package tracker

import (
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/roster"
	"github.com/sattorrent/sattorrent/tracker/schedule"
	"github.com/sattorrent/sattorrent/tracker/store"
)

type peer struct {
	store.Peer
	index    int    // in swarm.list
	report   uint64 // the number of its last report; 0 if none since the start
	dish     *schedule.Dish
	member   *roster.Member
	place    place.Place
	finished bool // its "completed" has been counted
}

type swarm struct {
	byID        map[announce.PeerID]*peer
	list        []*peer
	places      map[place.Place]*peerSet // by site, and by autonomous system
	seeds       int
	completed   int
	publication *Publication
	stream      *stream // nil unless it is on the beam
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
	s.setSeed(p, false)
	if p.dish != nil {
		p.dish.Leave()
	}
	if p.member != nil {
		p.member.Remove()
	}
	s.move(p, place.Place{})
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
