package swarm

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/anacrolix/dht/v2/krpc"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

func TestDHTStartsOnlyForAPublicTorrent(t *testing.T) {
	testnet.RequirePrivate(t)
	for _, private := range []bool{false, true} {
		n := must.Get(Listen(Config{Host: "127.0.0.1", DHT: true, DHTNodes: []string{"127.0.0.1:1"}}))
		defer n.Close()
		c := newContent(t, pieceLen, private)
		s := must.Get(n.Join(c.Torrent, c.Open(t, t.TempDir()), Events{}))
		// An announcer starts the DHT before it notices that the swarm was left. Waiting for it leaves no doubt.
		s.Leave()
		n.workers.Wait()
		if started := n.dht != nil; started == private {
			t.Errorf("private: %v, and the DHT has started: %v", private, started)
		}
	}
}

func TestPeersLeadEachOtherIntoTheDHT(t *testing.T) {
	testnet.RequirePrivate(t)
	c := newContent(t, pieceLen, false)
	var swarms []*Swarm
	for _, held := range [][]int{c.Every(), nil} {
		n := must.Get(Listen(Config{Host: "127.0.0.1", DHT: true, DHTNodes: []string{"127.0.0.1:1"}}))
		defer n.Close()
		swarms = append(swarms, must.Get(n.Join(c.Torrent, c.Open(t, c.Dir(t, held...)), Events{})))
	}
	swarms[0].AddPeers([]netip.AddrPort{address(swarms[1])})
	for i, s := range swarms {
		server := must.Get(s.node.dhtServer())
		other := swarms[1-i].node.Port()
		sample.Eventually(t, "the peer's node", func() bool {
			return slices.ContainsFunc(server.Nodes(), func(n krpc.NodeInfo) bool { return n.Addr.Port == other })
		})
	}
}

func TestOnlyAPublicTorrentsHandshakeOffersTheDHT(t *testing.T) {
	testnet.RequirePrivate(t)
	n := must.Get(Listen(Config{Host: "127.0.0.1", DHT: true, DHTNodes: []string{"127.0.0.1:1"}}))
	defer n.Close()
	for _, private := range []bool{false, true} {
		c := newContent(t, pieceLen, private)
		s := must.Get(n.Join(c.Torrent, c.Open(t, t.TempDir()), Events{}))
		if offered := dialRaw(t, s, false).hello[lastFlagsAt]&dhtFlag != 0; offered == private {
			t.Errorf("private: %v, and offered: %v", private, offered)
		}
	}
}
