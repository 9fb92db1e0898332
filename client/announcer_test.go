package client

import (
	"testing"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestAHybridWithoutItsLayersStaysOutOfTheV2Swarm(t *testing.T) {
	whole := sample.New(t, 4<<14, torrentfile.Options{PieceLength: 1 << 14, Hybrid: true}).Torrent
	d := Download{config: withTrackers("http://a")}
	d.config.Node = must.Get(swarm.Listen(swarm.Config{Host: "127.0.0.1"}))
	defer d.config.Node.Close()
	for torrent, want := range map[*torrentfile.Torrent]int{whole: 2, must.Get(torrentfile.ParseInfo(whole.InfoBytes)): 1} {
		d.config.Torrent = torrent
		if got := d.newAnnouncers(); len(got) != want || got[0].identity.InfoHash != whole.InfoHash {
			t.Errorf("it is announced under %d hashes, not %d", len(got), want)
		}
	}
}
