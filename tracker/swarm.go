package tracker

import (
	"hash/maphash"
	"slices"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// smallSwarm is the size up to which a swarm is searched peer by peer. Most swarms are that small, and an index would
// double their memory.
const smallSwarm = 64

// uploadOnly is the flags of the peers that download nothing.
const uploadOnly = store.Seed | store.Paused

// swarm is the peers of one torrent.
type swarm struct {
	// peers has the downloaders first, so that a seed's peer list can be filled without a search.
	peers       []store.Peer
	downloaders int32
	seeds       int32
	completed   int32        // the downloads that have finished
	emptied     uint32       // when its last peer left, in Unix seconds
	index       *index       // nil for a small swarm
	duplicates  *duplicates  // nil unless some entries share an address and port
	publication *publication // nil unless it is published
}

// index maps to positions in a large swarm's peers.
type index struct {
	byID map[announce.PeerID]int32
	// byAddress is out of date for an address while that has duplicates.
	byAddress map[addressKey]int32
	seed      maphash.Seed // for addressKey
	// near lists the peers of each site and of each autonomous system. When a peer moves to another position, its old
	// entry stays until the index is built again.
	near        map[place.Place][]int32
	nearEntries int // in all of near, old ones included
}

// isPublished reports whether the swarm's torrent is published. The swarm may be nil.
func (s *swarm) isPublished() bool { return s != nil && s.publication != nil }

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

// placeParts returns a place's site and its autonomous system, either of which may be unknown.
func placeParts(at place.Place) [2]place.Place { return [2]place.Place{{Site: at.Site}, {AS: at.AS}} }

// indexPeer enters the peer at position i in the index, if there is one.
func (s *swarm) indexPeer(i int) {
	x := s.index
	if x == nil {
		return
	}
	x.byID[s.peers[i].ID] = int32(i)
	s.indexAddress(i)
	for _, part := range placeParts(s.peers[i].Place) {
		if part.Known() {
			x.near[part] = append(x.near[part], int32(i))
			x.nearEntries++
		}
	}
}

// resize frees the room that a swarm no longer needs, and builds or drops its index to suit its size.
func (s *swarm) resize() {
	n := len(s.peers)
	shrunk := n < cap(s.peers)/4
	if shrunk || n == 0 {
		s.peers = slices.Clone(s.peers)
	}
	if n <= smallSwarm/2 {
		s.index = nil
		return
	}

	missing := s.index == nil && n > smallSwarm
	wasteful := s.index != nil && (shrunk || s.index.nearEntries > 4*n)
	if missing || wasteful {
		s.buildIndex()
	}
}

func (s *swarm) buildIndex() {
	s.index = &index{
		byID:      make(map[announce.PeerID]int32, len(s.peers)),
		byAddress: make(map[addressKey]int32, len(s.peers)),
		seed:      maphash.MakeSeed(),
		near:      map[place.Place][]int32{},
	}
	for i := range s.peers {
		s.indexPeer(i)
	}
}

func (s *swarm) swap(i, j int) {
	if i != j {
		s.peers[i], s.peers[j] = s.peers[j], s.peers[i]
		s.indexPeer(i)
		s.indexPeer(j)
	}
}

// set stores a peer at position i, or adds it if i is -1. It may move peers to other positions.
func (s *swarm) set(i int, p *store.Peer) {
	isNew := i < 0
	newPlace := isNew || s.peers[i].Place != p.Place
	recount := isNew || s.affectsDuplicates(&s.peers[i], p)
	if isNew {
		i = len(s.peers)
		if i == cap(s.peers) { // grow by an eighth, where append could double the array
			s.peers = append(slices.Grow([]store.Peer(nil), i+1+i/8), s.peers...)
		}
		s.peers = append(s.peers, store.Peer{})
	} else if recount {
		s.removeAddress(&s.peers[i])
	}

	s.countSeed(&s.peers[i], -1)
	s.countSeed(p, +1)
	s.peers[i] = *p
	if recount {
		s.addAddress(i)
	}
	if newPlace {
		s.indexPeer(i)
	}

	// Keep the downloaders first.
	firstUploader := int(s.downloaders)
	switch {
	case i >= firstUploader && !p.Is(uploadOnly):
		s.swap(i, firstUploader)
		s.downloaders++
	case i < firstUploader && p.Is(uploadOnly):
		s.swap(i, firstUploader-1)
		s.downloaders--
	}
	s.resize()
}

// delete removes the peer at position i. It moves only peers from later positions, so a caller may delete while it goes
// through the swarm backwards.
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
	s.removeAddress(&s.peers[last])
	s.peers = s.peers[:last]
	s.resize()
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

// counts counts each address once, and includes the publisher's seed. The swarm may be nil.
func (s *swarm) counts() Counts {
	if s == nil {
		return Counts{}
	}
	all := tally{peers: len(s.peers), seeds: int(s.seeds), downloaders: int(s.downloaders)}.minus(s.surplus())
	pub := s.publication
	if pub != nil && s.find(pub.SeedID) < 0 && pub.whole() { // the seed has no entry of its own
		all = all.plus(tally{peers: 1, seeds: 1})
		// An entry at the seed's address is the seed of an earlier run.
		if pub.Seed.IsValid() {
			if earlier := s.countedAt(pub.Seed, -1); earlier != nil {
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
