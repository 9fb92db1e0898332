package tracker

import (
	"hash/maphash"
	"slices"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// smallSwarm is the most peers that are searched one by one. Most swarms are that
// small, and an index would double their memory.
const smallSwarm = 64

// uploadOnly marks the peers that want nothing.
const uploadOnly = store.Seed | store.Paused

type swarm struct {
	peers       []store.Peer // those that download come first, so that a seed is soon given some
	downloaders int32
	seeds       int32
	completed   int32
	emptied     uint32 // when its last peer left, in Unix seconds
	index       *index
	sharing     *sharing     // nil unless it has twins
	publication *publication // nil unless it is published
}

// index finds a large swarm's peers by their positions.
type index struct {
	byID map[announce.PeerID]int32
	// byAddress is not kept up for an address while that has twins.
	byAddress map[addressKey]int32
	seed      maphash.Seed
	// near is by site and by autonomous system. Entries that peers have moved from stay until it is built anew.
	near  map[place.Place][]int32
	filed int
}

// find returns a peer's position, or -1. A nil swarm has no peers.
func (s *swarm) find(id announce.PeerID) int {
	if s == nil {
		return -1
	}
	if s.index != nil {
		if i, ok := s.index.byID[id]; ok {
			return int(i)
		}
		return -1
	}
	for i := range s.peers {
		if s.peers[i].ID == id {
			return i
		}
	}
	return -1
}

// halves returns a place's site and its autonomous system, either of which may be unknown.
func halves(at place.Place) [2]place.Place { return [2]place.Place{{Site: at.Site}, {AS: at.AS}} }

// file enters the peer at a position in the index.
func (s *swarm) file(i int) {
	x := s.index
	if x == nil {
		return
	}
	x.byID[s.peers[i].ID] = int32(i)
	s.fileAddress(i)
	for _, half := range halves(s.peers[i].Place) {
		if half.Known() {
			x.near[half] = append(x.near[half], int32(i))
			x.filed++
		}
	}
}

// tidy gives a swarm the index and the room that suit its size.
func (s *swarm) tidy() {
	n := len(s.peers)
	shrunk := len(s.peers) < cap(s.peers)/4
	if shrunk || n == 0 {
		s.peers = slices.Clone(s.peers)
	}
	switch x := s.index; {
	case n <= smallSwarm/2:
		s.index = nil
	case x == nil && n > smallSwarm, x != nil && (shrunk || x.filed > 4*n):
		s.index = &index{
			byID:      make(map[announce.PeerID]int32, n),
			byAddress: make(map[addressKey]int32, n),
			seed:      maphash.MakeSeed(),
			near:      map[place.Place][]int32{},
		}
		for i := range s.peers {
			s.file(i)
		}
	}
}

func (s *swarm) swap(i, j int) {
	if i != j {
		s.peers[i], s.peers[j] = s.peers[j], s.peers[i]
		s.file(i)
		s.file(j)
	}
}

// set stores a peer at its position, or adds it if that is -1.
func (s *swarm) set(i int, p *store.Peer) {
	refile := i < 0 || s.peers[i].Place != p.Place
	reoccupy := i < 0 || s.reoccupies(&s.peers[i], p)
	if reoccupy && i >= 0 {
		s.vacate(&s.peers[i])
	}
	if i < 0 {
		i = len(s.peers)
		if i == cap(s.peers) { // append would double it
			s.peers = append(slices.Grow([]store.Peer(nil), i+1+i/8), s.peers...)
		}
		s.peers = append(s.peers, store.Peer{})
	}
	s.countSeed(&s.peers[i], -1)
	s.countSeed(p, +1)
	s.peers[i] = *p
	if reoccupy {
		s.occupy(i)
	}
	if refile {
		s.file(i)
	}
	if first := int(s.downloaders); i >= first && !p.Is(uploadOnly) {
		s.swap(i, first)
		s.downloaders++
	} else if i < first && p.Is(uploadOnly) {
		s.swap(i, first-1)
		s.downloaders--
	}
	s.tidy()
}

// delete moves only peers from later positions, so a caller may go through the swarm backwards.
func (s *swarm) delete(i int) {
	s.countSeed(&s.peers[i], -1)
	if i < int(s.downloaders) {
		s.downloaders--
		s.swap(i, int(s.downloaders))
		i = int(s.downloaders)
	}
	last := len(s.peers) - 1
	s.swap(i, last)
	if s.index != nil {
		delete(s.index.byID, s.peers[last].ID)
	}
	s.vacate(&s.peers[last])
	s.peers = s.peers[:last]
	s.tidy()
}

func (s *swarm) countSeed(p *store.Peer, n int32) {
	if p.Is(store.Seed) {
		s.seeds += n
	}
}

// Counts is the answer to a scrape.
type Counts struct {
	Seeds, Leechers, Completed int
	Downloaders                int // the leechers that are not partial seeds
}

func (s *swarm) counts() Counts {
	if s == nil {
		return Counts{}
	}
	all := tally{peers: len(s.peers), seeds: int(s.seeds), downloaders: int(s.downloaders)}.minus(s.surplus())
	if pub := s.publication; pub != nil && s.find(pub.SeedID) < 0 && pub.whole() {
		all = all.plus(tally{peers: 1, seeds: 1})
		// An entry at the seed's address is the seed of an earlier run.
		if pub.Seed.IsValid() {
			if earlier := s.holder(pub.Seed, -1); earlier != nil {
				all = all.minus(tallyOf(earlier))
			}
		}
	}
	return Counts{
		Seeds:       all.seeds,
		Leechers:    all.peers - all.seeds,
		Completed:   int(s.completed),
		Downloaders: all.downloaders,
	}
}
