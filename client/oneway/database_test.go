package oneway

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
)

func TestADeliveredTorrentIsRememberedOnDiskAlone(t *testing.T) {
	dir := t.TempDir()
	log := slog.New(slog.DiscardHandler)
	first := sample.New(t, 1000, torrentfile.Options{}).Torrent
	namesake := sample.New(t, 2000, torrentfile.Options{}).Torrent
	db := must.Get(openDatabase(dir, log))
	_, _, err := db.admit(first, nil, 0)
	must.Do(err)
	must.Do(os.WriteFile(filepath.Join(dir, first.Name), nil, 0o644))
	must.Do(db.advance(first.InfoHash, whole, 0))
	must.Do(db.advance(first.InfoHash, delivered, 0))
	for _, when := range []string{"at once", "after a restart"} {
		_, stage := db.find(first.InfoHash)
		if stage != delivered || len(db.pending) != 0 || db.fits(1, units.Size(first.Size)) {
			t.Errorf("%s it has stage %d, %d are in memory, or its room is free", when, stage, len(db.pending))
		}
		must.Do(db.bolt.Close())
		db = must.Get(openDatabase(dir, log))
	}
	defer db.bolt.Close()
	if folder, _, err := db.admit(namesake, nil, 0); folder != Folders(dir, namesake.InfoHash)[1] || err != nil {
		t.Errorf("another of its name goes to %s: %v", folder, err)
	}
}
