package inputfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestAFileIsReadOnlyWithinTheLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	must.Do(os.WriteFile(path, make([]byte, 2048), 0o600))
	if data, err := Read(path, 2048); err != nil || len(data) != 2048 || !Rereadable(path) {
		t.Errorf("read %d bytes: %v", len(data), err)
	}
	if _, err := Read(path, 2047); !errors.Is(err, TooLargeError{2047}) {
		t.Errorf("one byte over the limit: %v", err)
	}
}

func TestAnErrorDoesNotNameTheFile(t *testing.T) {
	_, err := Read(filepath.Join(t.TempDir(), "absent"), 1)
	if !errors.Is(err, fs.ErrNotExist) || strings.Contains(err.Error(), "absent") {
		t.Errorf("got %v", err)
	}
}
