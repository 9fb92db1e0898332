//go:build unix

package torrentfile

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestLinksAreFollowed(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "top/a", []byte("a"))
	write(t, "elsewhere/b", []byte("bb"))
	must.Do(os.Symlink("../elsewhere/b", "top/file"))
	must.Do(os.Symlink("../elsewhere", "top/folder"))
	got := mustParse(t, mustCreate(t, "top", Options{}))
	wantFiles(t, got, File{"top/a", 1, 0}, File{"top/file", 2, 1}, File{"top/folder/b", 2, 3})
}

func TestWhatCannotBeSharedIsNamed(t *testing.T) {
	for want, setUp := range map[string]func() error{
		"top/pipe: a socket, pipe or device":        func() error { return unix.Mkfifo("top/pipe", 0o600) },
		"top/self: symbolic links form a loop":      func() error { return os.Symlink("self", "top/self") },
		"top/up: symbolic links form a loop":        func() error { return os.Symlink(".", "top/up") },
		"top/gone: the symbolic link leads to void": func() error { return os.Symlink("void", "top/gone") },
	} {
		t.Chdir(t.TempDir())
		write(t, "top/a", []byte("a"))
		if err := setUp(); err != nil {
			t.Fatal(err)
		}
		_, err := Create(t.Context(), "top", Options{})
		wantError(t, err, want)
		wantError(t, err, "exclude it")
		without := Options{Exclude: []string{"pipe", "self", "up/", "g*"}}
		wantFiles(t, mustParse(t, mustCreate(t, "top", without)), File{"top/a", 1, 0})
	}
}

func TestLinksThatLeadOutAreNamed(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "real/a", []byte("a"))
	write(t, "real/d/e", []byte("e"))
	write(t, "realm/b", []byte("b"))
	write(t, "realm/c", []byte("c"))
	for link, target := range map[string]string{
		"top": "real", "real/inside": "../real/a", "real/d/file": "../../realm/b", "real/folder": "../realm",
		"real/twice": "d/file", "real/excluded": "../realm/c",
	} {
		if err := os.Symlink(target, link); err != nil {
			t.Fatal(err)
		}
	}
	got := mustParse(t, mustCreate(t, "top", Options{Exclude: []string{"excluded"}})).LinkWarnings(".")
	want := [][2]string{{"realm/b", "top/d/file"}, {"realm", "top/folder"}, {"realm/b", "top/twice"}}
	if len(got) != len(want) {
		t.Fatalf("got %q", got)
	}
	for i, link := range want {
		if !strings.Contains(got[i], link[0]+" from outside") || !strings.HasSuffix(got[i], link[1]) {
			t.Errorf("got %q, want %q", got[i], link)
		}
	}
}

func TestOnlyTheFirstLinksThatLeadOutAreNamed(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "outside", []byte("x"))
	must.Do(os.Mkdir("top", 0o700))
	for i := range maxLinkWarnings + 3 {
		must.Do(os.Symlink("../outside", fmt.Sprint("top/", i)))
	}
	got := mustParse(t, mustCreate(t, "top", Options{})).LinkWarnings(".")
	if len(got) != maxLinkWarnings+1 || !strings.HasPrefix(got[maxLinkWarnings], "3 more") {
		t.Errorf("got %q", got)
	}
}
