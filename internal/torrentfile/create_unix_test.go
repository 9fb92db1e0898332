//go:build unix

package torrentfile

import (
	"errors"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestLinksAreFollowed(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "top/a", []byte("a"))
	write(t, "elsewhere/b", []byte("bb"))
	if err := errors.Join(os.Symlink("../elsewhere/b", "top/file"), os.Symlink("../elsewhere", "top/folder")); err != nil {
		t.Fatal(err)
	}
	wantFiles(t, mustParse(t, mustCreate(t, "top", Options{})), File{"top/a", 1, 0}, File{"top/file", 2, 1}, File{"top/folder/b", 2, 3})
}

func TestWhatCannotBeSharedIsNamed(t *testing.T) {
	for want, setUp := range map[string]func() error{
		"top/pipe: a socket, pipe or device":        func() error { return unix.Mkfifo("top/pipe", 0o600) },
		"top/self: symbolic links form a loop":      func() error { return os.Symlink("self", "top/self") },
		"top/up: symbolic links form a loop":        func() error { return os.Symlink(".", "top/up") },
		"top/gone: the symbolic link leads to void": func() error { return os.Symlink("void", "top/gone") },
		`"top/b\\c" under that name`:                func() error { return os.WriteFile(`top/b\c`, nil, 0o600) },
	} {
		t.Chdir(t.TempDir())
		write(t, "top/a", []byte("a"))
		if err := setUp(); err != nil {
			t.Fatal(err)
		}
		_, err := Create(t.Context(), "top", Options{})
		wantError(t, err, want)
	}
}
