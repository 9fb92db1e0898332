package storage

import (
	"os"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
)

// replace puts a copy of a file under its name, with its time, as rsync does.
func (x *fixture) replace(name string, data []byte) {
	x.Helper()
	was := must.Get(os.Stat(x.path(name)))
	x.write("copy", data)
	x.must(os.Chtimes(x.path("copy"), time.Time{}, was.ModTime()))
	x.must(os.Rename(x.path("copy"), x.path(name)))
}

func TestAFileThatAnotherProgramChangesIsNotCalledComplete(t *testing.T) {
	const part = "t/a.satpart"
	for name, meddle := range map[string]func(*fixture){
		"overwritten": func(x *fixture) { x.spoil(part, false) },
		"truncated":   func(x *fixture) { x.must(os.Truncate(x.path(part), 0)) },
		"replaced":    func(x *fixture) { x.replace(part, make([]byte, pieceLength)) },
	} {
		for _, ending := range []string{"finish", "close", "crash"} {
			t.Run(name+" before a "+ending, func(t *testing.T) {
				x := newFixture(t, mixed...)
				o := Options{Records: t.TempDir()}
				s := x.opened(o.Open(t.Context(), x.torrent, x.dir, nil))
				x.put(s, 0)
				x.must(s.Checkpoint())
				meddle(x)
				x.fill(s)
				switch ending {
				case "finish":
					x.wantError(s.Finish(), "another program has changed "+x.path(part))
					x.wantNoFile("t/a")
					x.must(s.Close())
				case "close":
					x.must(s.Close())
				case "crash":
					if name == "replaced" {
						x.must(s.Checkpoint()) // until then, a file with the same size and time cannot be told apart
					}
					x.must(s.release())
				}
				x.complete(x.opened(o.Open(t.Context(), x.torrent, x.dir, nil)))
			})
		}
	}
}

func TestAFileThatWasWholeAtTheStartIsLookedAtAgainAtTheEnd(t *testing.T) {
	for cause, meddle := range map[string]func(*fixture){
		"another program has changed": func(x *fixture) { x.write("t/c", append(x.content("t/c"), 1)) },
		"cannot find":                 func(x *fixture) { x.must(os.Remove(x.path("t/c"))) },
	} {
		x := newFixture(t, mixed...)
		x.write("t/c", x.content("t/c"))
		s := x.open()
		meddle(x)
		x.fill(s)
		x.wantError(s.Finish(), cause+" "+x.path("t/c"))
	}
}

func TestAFileThatIsOnlyTouchedStillFinishes(t *testing.T) {
	x := newFixture(t, mixed...)
	s := x.open()
	x.put(s, 0)
	x.must(os.Chtimes(x.path("t/a.satpart"), time.Time{}, time.Unix(1e9, 0)))
	x.complete(s)
}

func TestADownloadWhoseFolderHasGoneIsNotCalledComplete(t *testing.T) {
	x := newFixture(t, mixed...)
	s := x.open()
	x.must(os.Rename(x.dir, x.dir+".moved"))
	x.must(os.Mkdir(x.dir, 0o777))
	x.fill(s)
	x.wantError(s.Finish(), x.dir+" was moved")
}
