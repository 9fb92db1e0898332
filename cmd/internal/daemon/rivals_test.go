package daemon

import (
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestANewTorrentIsTheNewestThoughTheClockWasSetBack(t *testing.T) {
	ahead := time.Now().AddDate(1, 0, 0)
	d := &Daemon{torrents: []*torrent{{Record: Record{Added: ahead}}, {}}}
	if got := d.newTorrent(client.Source{Magnet: torrentfile.Magnet{Hashes: make([]torrentfile.Hash, 1)}}); !got.Added.After(ahead) {
		t.Errorf("it was added at %v, not after %v", got.Added, ahead)
	}
}
