package swarm

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/anacrolix/dht/v2/krpc"
	"github.com/anacrolix/torrent/metainfo"
)

const (
	storedSwarms = 2000
	storedPeers  = 50 // of each, which fit one reply
	storedFor    = 30 * time.Minute
)

// peerStore holds what others announce to our DHT node. The library's own has no bound.
type peerStore struct {
	mu         sync.Mutex
	young, old map[metainfo.Hash][]krpc.NodeAddr
	turned     time.Time
}

func newPeerStore() *peerStore {
	return &peerStore{young: map[metainfo.Hash][]krpc.NodeAddr{}, turned: time.Now()}
}

func (s *peerStore) age() {
	if since := time.Since(s.turned); since > storedFor || len(s.young) >= storedSwarms {
		s.old = maps.Clone(s.young)
		s.turned = time.Now()
		if since > 2*storedFor {
			s.old = nil
		}
		clear(s.young)
	}
}

func (s *peerStore) AddPeer(hash metainfo.Hash, addr krpc.NodeAddr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.age()
	peers := append(slices.DeleteFunc(s.young[hash], addr.Equal), addr)
	s.young[hash] = peers[max(0, len(peers)-storedPeers):]
}

func (s *peerStore) GetPeers(hash metainfo.Hash) []krpc.NodeAddr {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.age()
	peers := slices.Concat(s.young[hash], s.old[hash])
	return peers[:min(len(peers), storedPeers)]
}
