package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestWriteReplacesAFileButCreateDoesNot(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	path := filepath.Join(dir, "file")
	must.Do(Create(path, []byte("first"), 0o600))
	must.Do(Write(path, []byte("second"), 0o600))
	if err := Create(path, []byte("third"), 0o600); !errors.Is(err, fs.ErrExist) {
		t.Errorf("creating it again: %v", err)
	}

	if got := must.Get(os.ReadFile(path)); string(got) != "second" {
		t.Errorf("the file holds %q", got)
	}
	if entries := must.Get(os.ReadDir(dir)); len(entries) != 1 {
		t.Errorf("the folder holds %v", entries)
	}
}

func TestAPrivateFileGetsAPrivateFolder(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no such modes")
	}
	dir := filepath.Join(t.TempDir(), "new")
	path := filepath.Join(dir, "file")
	must.Do(Write(path, nil, 0o600))
	for name, want := range map[string]fs.FileMode{dir: 0o700, path: 0o600} {
		if got := must.Get(os.Stat(name)).Mode().Perm(); got != want {
			t.Errorf("%s has mode %v, want %v", name, got, want)
		}
	}
}
