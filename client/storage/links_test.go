package storage

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

// linkTo makes a name a symbolic link to the same name in another fixture's folder.
func (x *fixture) linkTo(other *fixture, name string) {
	x.must(os.MkdirAll(filepath.Dir(x.path(name)), 0o777))
	x.must(os.RemoveAll(x.path(name)))
	x.must(os.Symlink(other.path(name), x.path(name)))
}

func TestWholeDataIsSeededThroughTheUsersLinks(t *testing.T) {
	for _, link := range []string{"t", "t/sub", "t/a", "t/empty"} {
		x := newFixture(t, mixed...)
		elsewhere := newFixture(t, mixed...)
		x.writeAll()
		elsewhere.writeAll()
		x.linkTo(elsewhere, link)
		s := x.open()
		if !s.Whole() {
			t.Fatalf("the data behind %s is not found", link)
		}
		x.complete(s)
		if !isLink(must.Get(os.Lstat(x.path(link)))) {
			t.Errorf("the link %s was replaced", link)
		}
	}
}

func TestALinkToARightFileStaysThoughItsPieceHadToBeFetched(t *testing.T) {
	x := newFixture(t, mixed...)
	elsewhere := newFixture(t, mixed...)
	elsewhere.writeAll()
	x.linkTo(elsewhere, "t/sub/b")
	x.complete(x.open())
	x.wantNoFile("t/sub/b.old")
}

func TestAnOldVersionBehindALinkIsOnlyRead(t *testing.T) {
	for name, link := range map[string]func(target, name string) error{"soft": os.Symlink, "hard": os.Link} {
		x := newFixture(t, mixed...)
		elsewhere := newFixture(t, mixed...)
		old := x.content("t/c")
		old[0]++
		elsewhere.write("t/c", old)
		x.write("t/empty", nil)
		x.must(link(elsewhere.path("t/c"), x.path("t/c")))
		s := x.open()
		x.wantHave(s, 4, 5)
		x.complete(s)
		t.Log(name)
		elsewhere.wantFile("t/c", old)
	}
}

func TestALinkThatIsBentAfterTheCheckServesNothing(t *testing.T) {
	x := newFixture(t, mixed...)
	elsewhere := newFixture(t, mixed...)
	secret := newFixture(t, mixed...)
	elsewhere.writeAll()
	secret.write("t/c", make([]byte, 3*pieceLength))
	x.linkTo(elsewhere, "t/c")
	s := x.open()
	x.linkTo(secret, "t/c")
	s.handles.forget(s.files[3])
	x.wantError(s.Read(3, 0, make([]byte, 10)), errLinkChanged.Error())
}

func TestDataHasVanishedOnlyIfNoneOfWhatWasHeldIsThere(t *testing.T) {
	x := newFixture(t, mixed...)
	s := x.open()
	if (Closed{Torrent: x.torrent, Dir: x.dir, Have: s.Have()}).Vanished() {
		t.Error("a download that held nothing has vanished")
	}
	x.put(s, 0, 3)
	x.must(s.Close())
	closed := Closed{Torrent: x.torrent, Dir: x.dir, Have: s.Have()}
	for _, name := range []string{"t/a.satpart", "t/c.satpart"} {
		if closed.Vanished() {
			t.Errorf("it has vanished while %s is there", name)
		}
		x.must(os.Remove(x.path(name)))
	}
	if !closed.Vanished() {
		t.Error("an empty folder counts as its data")
	}
}

func TestALinkWithinTheFolderIsWrittenThroughUnlessItJoinsTwoFiles(t *testing.T) {
	for target, refused := range map[string]bool{"v1": true, "nowhere": true, "store": false} {
		x := newFixture(t, entry{"t/latest/f", 3000}, entry{"t/v1/f", 3000})
		x.must(os.MkdirAll(x.path("t/v1"), 0o777))
		x.must(os.MkdirAll(x.path("t/store"), 0o777))
		x.must(os.Symlink(target, x.path("t/latest")))
		s, err := Open(t.Context(), x.torrent, x.dir, nil)
		if refused {
			x.wantError(err, "the link "+x.path("t/latest"))
		} else {
			x.complete(x.opened(s, err))
		}
	}
}

func TestALinkToAFileThatIsReplacedIsNotCalledComplete(t *testing.T) {
	x := newFixture(t, entry{"t/latest", pieceLength}, entry{"t/v1", pieceLength})
	x.write("t/v1", x.content("t/latest"))
	x.must(os.Symlink("v1", x.path("t/latest")))
	s := x.open()
	x.fill(s)
	x.wantError(s.Finish(), x.path("t/latest")+" is a link")
	x.must(s.Close())
	x.complete(x.open())
}
