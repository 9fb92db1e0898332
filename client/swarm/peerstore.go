package swarm

import (
	"slices"
	"sync"
	"time"

	"github.com/anacrolix/dht/v2/krpc"
	"github.com/anacrolix/torrent/metainfo"
)

const (
	storedSwarms = 2000
	storedPeers  = 50 // for each swarm; so many fit in one reply
	storedFor    = 30 * time.Minute
)

// peerStore holds what others announce to our DHT node. The library's own store has no bound.
// Announces go into young. From time to time young replaces old, so each is kept for one or two periods.
type peerStore struct {
	mu         sync.Mutex
	young, old map[metainfo.Hash][]krpc.NodeAddr
	turned     time.Time // when young was last emptied
}

func newPeerStore() *peerStore {
	return &peerStore{young: map[metainfo.Hash][]krpc.NodeAddr{}, turned: time.Now()}
}

// expireLocked begins a new period if the present one is over, or full.
func (s *peerStore) expireLocked() {
	age := time.Since(s.turned)
	if age <= storedFor && len(s.young) < storedSwarms {
		return
	}
	s.old = s.young
	if age > 2*storedFor {
		s.old = nil
	}
	s.young = map[metainfo.Hash][]krpc.NodeAddr{}
	s.turned = time.Now()
}

func (s *peerStore) AddPeer(hash metainfo.Hash, addr krpc.NodeAddr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.expireLocked()
	peers := append(slices.DeleteFunc(s.young[hash], addr.Equal), addr)
	s.young[hash] = peers[max(0, len(peers)-storedPeers):]
}

func (s *peerStore) GetPeers(hash metainfo.Hash) []krpc.NodeAddr {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.expireLocked()
	peers := slices.Concat(s.young[hash], s.old[hash])
	return peers[:min(len(peers), storedPeers)]
}
