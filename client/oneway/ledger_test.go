package oneway

import (
	"errors"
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
	l := must.Get(openLedger(dir, log))
	_, _, err := l.admit(first, nil, 0)
	must.Do(errors.Join(err, os.WriteFile(filepath.Join(dir, first.Name), nil, 0o644), l.advance(first.InfoHash, whole, 0), l.advance(first.InfoHash, delivered, 0)))
	for _, when := range []string{"at once", "after a restart"} {
		if _, stage := l.find(first.InfoHash); stage != delivered || len(l.pending) != 0 || l.fits(1, units.Size(first.Size)) {
			t.Errorf("%s it has stage %d, %d are in memory, or its room is free", when, stage, len(l.pending))
		}
		must.Do(l.db.Close())
		l = must.Get(openLedger(dir, log))
	}
	defer l.db.Close()
	if folder, _, err := l.admit(namesake, nil, 0); folder != Folders(dir, namesake.InfoHash)[1] || err != nil {
		t.Errorf("another of its name goes to %s: %v", folder, err)
	}
}
