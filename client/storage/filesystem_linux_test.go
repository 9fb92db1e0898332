package storage

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testdisk"
)

var awkward = []entry{
	{"t/README", 5000}, {"t/readme", 5000}, {"t/Sub/a", 10}, {"t/sub/A", 10}, {"t/01:00?.grib", pieceLength},
}

// wantStored checks that a folder has every file of the fixture, under whatever names it can hold.
func (x *fixture) wantStored(dir string) {
	x.Helper()
	for i, f := range Fit(x.torrent, dir).Files {
		got, err := os.ReadFile(filepath.Join(dir, f.Path))
		if err != nil || string(got) != string(x.content(x.torrent.Files[i].Path)) {
			x.Errorf("%s has the wrong content (%v)", f.Path, err)
		}
	}
	have := must.Get(Options{}.Survey(x.Context(), x.torrent, dir, func(int64) {}))
	if have.Count() != have.Len() {
		x.Errorf("a survey finds %d pieces of %d", have.Count(), have.Len())
	}
}

func TestNamesAreKeptWhereTheFileSystemCanHoldThem(t *testing.T) {
	x := newFixture(t, awkward...)
	x.complete(x.open())
	if left := must.Get(os.ReadDir(x.dir)); len(left) != 1 || x.logged.Len() > 0 {
		t.Errorf("the folder holds %v, and the log says %s", left, &x.logged)
	}
}

func TestNamesAreFittedToExFAT(t *testing.T) {
	x := newFixture(t, awkward...)
	x.dir = testdisk.ExFAT(t)
	s := x.open()
	x.put(s, 0)
	x.must(s.Close())

	s = x.open()
	x.wantHave(s, 0)
	x.fill(s)
	x.must(s.Finish())
	x.must(s.Close())
	x.wantStored(x.dir)
	if !strings.Contains(x.logged.String(), "cannot hold some of the torrent's names") {
		t.Errorf("the log says %s", &x.logged)
	}

	t.Run("and are put back by a move", func(t *testing.T) {
		back := newFixture(t, awkward...)
		back.must(Closed{Torrent: x.torrent, Dir: x.dir, Have: s.Have()}.Move(back.dir))
		back.wantAllFiles()
		back.must(Closed{Torrent: x.torrent, Dir: back.dir, Have: s.Have()}.Move(x.dir))
	})

	testdisk.ReadOnly(t, x.dir)
	x.wantStored(x.dir)
	if !x.open().Whole() {
		t.Error("the files are not found once the disk is read-only")
	}
}

func TestNamesThatAreConfusedUnforeseenAreNotCalledComplete(t *testing.T) {
	x := newFixture(t, entry{"t/README", 5000}, entry{"t/readme", 5000})
	x.must(os.MkdirAll(x.dir, 0o777))
	testdisk.Bind(t, x.path("t"), testdisk.ExFAT(t)) // the probe sees only the folder above
	s := x.open()
	x.fill(s)
	for range 2 {
		x.wantError(s.Finish(), "for the same name")
		x.wantFile("t/readme", x.content("t/README"))
		x.wantNoFile("t/readme.old")
	}
}

func TestWholeDataIsSeededFromAReadOnlyDisk(t *testing.T) {
	x := newFixture(t, mixed...)
	x.writeAll()
	x.write("t/a.satpart", nil)
	testdisk.ReadOnly(t, x.dir)
	s := x.opened(Options{Records: t.TempDir()}.Open(t.Context(), x.torrent, x.dir, x.log()))
	x.must(s.Finish())
	x.wantRead(s, 2, x.piece(2))
	x.must(s.Close())
}

func TestDataThatIsNotWholeIsRefusedOnAReadOnlyDisk(t *testing.T) {
	x := newFixture(t, mixed...)
	x.writeAll()
	x.write("t/a", x.content("t/a")[:pieceLength])
	testdisk.ReadOnly(t, x.dir)
	_, err := Open(t.Context(), x.torrent, x.dir, x.log())
	x.wantError(err, "cannot write to "+x.dir+": read-only file system")
}
