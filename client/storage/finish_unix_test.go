//go:build unix

package storage

import (
	"bytes"
	"io/fs"
	"os"
	"syscall"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestAMarkedFileBecomesExecutableWithinTheUmask(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o023))
	x := newFixture(t, entry{"t/plain", 10}, entry{"", 5}, entry{"t/run", 20})
	x.torrent = must.Get(
		torrentfile.ParseInfo(
			bytes.Replace(x.torrent.InfoBytes, []byte("d6:lengthi20e"), []byte("d4:attr1:x6:lengthi20e"), 1),
		),
	)
	x.complete(x.open())
	for name, want := range map[string]fs.FileMode{"t/plain": 0o644, "t/run": 0o754} {
		if got := must.Get(os.Stat(x.path(name))).Mode(); got != want {
			t.Errorf("%s has mode %v, not %v", name, got, want)
		}
	}
}

func TestASurveyTakesAPipeForAMissingFile(t *testing.T) {
	x := newFixture(t, mixed...)
	x.writeAll()
	x.must(os.Remove(x.path("t/c")))
	x.must(syscall.Mkfifo(x.path("t/c"), 0o666))
	have, err := Options{}.Survey(t.Context(), x.torrent, x.dir, func(int64) {})
	if err != nil || have.Count() != 3 {
		t.Errorf("it found %d pieces (%v)", have.Count(), err)
	}
}
