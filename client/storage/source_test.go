package storage

import (
	"os"
	"strings"
	"testing"
	"time"
)

func TestOpenSourceNamesTheBadFile(t *testing.T) {
	x := newFixture(t, mixed...)
	refused := func(why string) {
		t.Helper()
		_, err := OpenSource(t.Context(), x.torrent, x.dir, x.log())
		x.wantError(err, x.path("t/c")+why)
	}
	x.writeAll()
	x.write("t/c", make([]byte, len(x.content("t/c"))))
	refused(" has changed")
	x.write("t/c", []byte("abc"))
	refused(" has 3 bytes")
	x.must(os.Remove(x.path("t/c")))
	refused(" is missing")
}

func TestSourceFollowsSymlinks(t *testing.T) {
	x := newFixture(t, mixed...)
	x.writeAll()
	elsewhere := t.TempDir() + "/c"
	x.must(os.Rename(x.path("t/c"), elsewhere))
	x.must(os.Symlink(elsewhere, x.path("t/c")))
	s := x.opened(OpenSource(t.Context(), x.torrent, x.dir, x.log()))
	x.wantRead(s, 3, x.piece(3))
}

func TestSourceStopsServingChangedPieces(t *testing.T) {
	x := newFixture(t, mixed...)
	x.writeAll()
	s := x.opened(OpenSource(t.Context(), x.torrent, x.dir, x.log()))
	rewrite := func(data []byte, mtime int64) {
		x.write("t/c", data)
		x.must(os.Chtimes(x.path("t/c"), time.Time{}, time.Unix(mtime, 0)))
	}
	changed := x.content("t/c")[:2*pieceLength]
	changed[0]++
	rewrite(changed, 1)
	x.wantRead(s, 4, x.piece(4))
	for _, piece := range []int{3, 5, 3} {
		x.wantError(s.Read(piece, 1, make([]byte, 1)), x.path("t/c"))
	}
	x.wantHave(s, 0, 1, 2, 4)
	if n := strings.Count(x.logged.String(), x.path("t/c")); n != 1 || s.Whole() {
		t.Fatalf("%d warnings, whole %v", n, s.Whole())
	}
	_, err := s.Put(3, x.piece(3))
	x.wantError(err, "never written")

	rewrite(x.content("t/c"), 2)
	x.wantRead(s, 3, x.piece(3))
	x.wantHave(s, 0, 1, 2, 3, 4)
}
