package swarm

import (
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/anacrolix/dht/v2/krpc"
	"github.com/anacrolix/torrent/metainfo"
)

func TestAnnouncesToOurDHTNodeAreBoundedAndExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := newPeerStore()
		hash := metainfo.Hash{1}
		for port := range 2 * storedPeers {
			store.AddPeer(hash, krpc.NodeAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1 + port})
		}
		for period, want := range []int{storedPeers, storedPeers, 0} {
			if got := len(store.GetPeers(hash)); got != want {
				t.Errorf("after %d periods it has %d peers, want %d", period, got, want)
			}
			time.Sleep(storedFor + time.Second)
		}
	})
}
