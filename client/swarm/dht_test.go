package swarm

import (
	"log/slog"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/client/storage"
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
