package swarm

import (
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/anacrolix/dht/v2/krpc"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

func TestDHTStartsOnlyForAPublicTorrent(t *testing.T) {
	testnet.RequirePrivate(t)
	n, err := Listen(Config{DHT: true})
	check(t, err)
	defer n.Close()
	started := func() bool {
		n.mu.Lock()
		defer n.mu.Unlock()
		return n.dht != nil
	}
	join := func(private bool) {
		c := newContent(t, pieceLen, private)
		store, err := storage.OpenSource(t.Context(), c.Torrent, c.Dir(t, c.Every()...), slog.New(slog.DiscardHandler))
		check(t, err)
		t.Cleanup(func() { store.Close() })
		_, err = n.Join(c.Torrent, store, Events{})
		check(t, err)
	}
	join(true)
	time.Sleep(100 * time.Millisecond)
	if started() {
		t.Fatal("a private torrent started the DHT")
	}
	join(false)
	sample.Eventually(t, "the DHT", started)
	check(t, n.Close())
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
