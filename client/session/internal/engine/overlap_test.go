package engine

import (
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/internal/sessiontest"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestANewTorrentIsTheNewestThoughTheClockWasSetBack(t *testing.T) {
	ahead := time.Now().AddDate(1, 0, 0)
	e := &Engine{torrents: []*torrent{{Record: Record{Added: ahead}}, {}}}
	source := client.Source{Magnet: torrentfile.Magnet{Hashes: make([]torrentfile.Hash, 1)}}
	if got := e.newTorrentLocked(source); !got.Added.After(ahead) {
		t.Errorf("it was added at %v, not after %v", got.Added, ahead)
	}
}

func TestANewVersionStopsTheOldWhichCannotThenHarmIt(t *testing.T) {
	older := sessiontest.NewData(t, "map", 100)
	newer := sessiontest.NewData(t, "map", 200)
	f := startWithSeed(t, Config{}, older, newer)
	old := f.add(older)
	f.wait(old)
	f.wait(f.add(newer))
	f.awaitStages(Stopped, Seeding)

	must.Do(f.set(old, func(r *Record) { r.Paused = false }))
	f.awaitError(errSuperseded.Error())
	must.Do(f.Remove(old, true))
	newer.WantIn(t, f.dir)
}
