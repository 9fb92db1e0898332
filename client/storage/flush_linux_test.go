package storage

import (
	"context"
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/sattorrent/sattorrent/internal/testdisk"
)

// onFaultyDisk moves the fixture's folder to a disk that can fail. The other fixture sees what is truly on that disk.
func (x *fixture) onFaultyDisk() (disk *testdisk.Faulty, truth *fixture) {
	truth = &fixture{T: x.T, torrent: x.torrent, data: x.data, dir: x.TempDir()}
	return testdisk.MountFaulty(x, x.dir, truth.dir), truth
}

func (x *fixture) wantAllFiles() {
	x.Helper()
	for _, f := range x.torrent.Files {
		x.wantFile(f.Path, x.content(f.Path))
	}
}

func TestWhatCameAfterTheLastGoodFlushIsFetchedAgain(t *testing.T) {
	// Each ends a store that has lost writes.
	endings := map[string]func(*fixture, *Store, *testdisk.Faulty){
		"a checkpoint fails": func(x *fixture, s *Store, _ *testdisk.Faulty) {
			x.wantError(s.Checkpoint(), "input/output error")
			x.wantHave(s, 0)
			x.wantError(s.Checkpoint(), "input/output error")
			_, err := s.Put(1, x.piece(1))
			x.wantError(err, "input/output error")
			x.must(s.Close())
		},
		"the last flush fails": func(x *fixture, s *Store, _ *testdisk.Faulty) {
			x.wantError(s.Finish(), "input/output error")
			x.wantError(s.Finish(), "input/output error")
			x.wantNoFile("t/a")
			x.must(s.Close())
		},
		"closing fails, and so does erasing": func(x *fixture, s *Store, disk *testdisk.Faulty) {
			disk.Set(testdisk.RefusesWrites)
			x.wantError(s.Close(), "input/output error")
			disk.Set(testdisk.Sound)
		},
		"it is killed before it flushes": func(x *fixture, s *Store, _ *testdisk.Faulty) {
			x.must(s.release())
		},
		"another program takes the error": func(x *fixture, s *Store, _ *testdisk.Faulty) {
			x.must(s.release())
			for _, name := range []string{"t/a.satpart", "t/sub/b.satpart", "t/c.satpart"} {
				fd, err := os.Open(x.path(name))
				x.must(err)
				x.wantError(fd.Sync(), "input/output error")
				x.must(fd.Close())
			}
		},
	}
	for name, end := range endings {
		for kind, records := range map[string]string{"with a record": t.TempDir(), "with none": ""} {
			t.Run(name+", "+kind, func(t *testing.T) {
				x := newFixture(t, mixed...)
				disk, truth := x.onFaultyDisk()
				o := Options{Records: records}
				s := x.opened(o.Open(t.Context(), x.torrent, x.dir, x.log()))
				x.put(s, 0)
				x.must(s.Checkpoint())
				disk.Set(testdisk.LosesWrites)
				x.fill(s)
				disk.Set(testdisk.Sound)
				end(x, s, disk)

				s = x.opened(o.Open(t.Context(), x.torrent, x.dir, x.log()))
				x.wantHave(s, 0)
				x.complete(s)
				truth.wantAllFiles()
			})
		}
	}
}

// Where the cache cannot be bypassed, it is the erasing that keeps lost pieces from looking right.
func TestAFailedFlushErasesItsPiecesFromTheCacheToo(t *testing.T) {
	x := newFixture(t, mixed...)
	s := x.open()
	x.put(s, 0)
	x.must(s.Checkpoint())
	x.put(s, 1, 3)
	s.closeFailed(s.files[0], syscall.EIO)
	x.wantError(s.Checkpoint(), x.path("t/a.satpart"))

	have, err := Options{}.Survey(t.Context(), x.torrent, x.dir, func(int64) {})
	if err != nil || have.Count() != 1 || !have.Has(0) {
		t.Errorf("%d pieces still look right (%v)", have.Count(), err)
	}
}

func TestZerosStandInForAHole(t *testing.T) {
	x := newFixture(t, mixed...)
	x.writeAll()
	fd, err := os.OpenFile(x.path("t/c"), os.O_WRONLY, 0)
	x.must(err)
	defer fd.Close()
	want := x.content("t/c")
	clear(want[3 : len(want)-1])
	x.must(writeZeros(fd, 3, int64(len(want)-4)))
	x.wantFile("t/c", want)
}

func TestAFinishThatIsCutShortLosesNothing(t *testing.T) {
	x := newFixture(t, mixed...)
	s := x.open()
	x.fill(s)
	stopped, stop := context.WithCancel(t.Context())
	stop()
	if err := s.FinishContext(stopped); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	x.wantNoFile("t/a")
	x.must(s.Finish())
	x.wantAllFiles()
}

func TestAMoveThatTheNewDiskLosesKeepsTheOldFiles(t *testing.T) {
	x := newFixture(t, mixed...)
	s := x.open()
	x.complete(s)
	x.must(s.Close())
	x.must(os.Chmod(x.path("t/a"), 0o750))
	there := newFixture(t, mixed...)
	disk, truth := there.onFaultyDisk()
	here := Closed{Torrent: x.torrent, Dir: x.dir, Have: s.Have()}

	disk.Set(testdisk.LosesWrites)
	x.wantError(here.Move(there.dir), "input/output error")
	x.wantAllFiles()

	disk.Set(testdisk.Sound)
	before, err := os.Stat(x.path("t/a"))
	x.must(err)
	x.must(here.Move(there.dir))
	x.wantNoFile("t")
	truth.wantAllFiles()
	after, err := os.Stat(truth.path("t/a"))
	if err != nil || after.Mode() != 0o750 || !after.ModTime().Equal(before.ModTime()) {
		t.Errorf("the mode or the time was lost: %+v, %v", after, err)
	}
}

func TestAMoveRemovesNothingUntilTheNewFoldersAreFlushed(t *testing.T) {
	x := newFixture(t, mixed...)
	s := x.open()
	x.complete(s)
	x.must(s.Close())
	there := newFixture(t, mixed...)
	disk, _ := there.onFaultyDisk()
	disk.Set(testdisk.RefusesFolders)
	x.wantError(Closed{Torrent: x.torrent, Dir: x.dir, Have: s.Have()}.Move(there.dir), "input/output error")
	x.wantAllFiles()
	there.wantNoFile("t")
}

func TestADownloadIsNotFinishedUntilItsNamesAreFlushed(t *testing.T) {
	x := newFixture(t, mixed...)
	disk, _ := x.onFaultyDisk()
	s := x.open()
	x.fill(s)
	disk.Set(testdisk.RefusesFolders)
	x.wantError(s.Finish(), "input/output error")
	disk.Set(testdisk.Sound)
	x.must(s.Finish())
}
