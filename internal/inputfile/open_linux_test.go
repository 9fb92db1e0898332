package inputfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/sattorrent/sattorrent/internal/must"
)

func newPipe(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "pipe")
	must.Do(unix.Mkfifo(path, 0o600))
	return path
}

func TestAPipeIsReadToItsEnd(t *testing.T) {
	path := newPipe(t)
	written := make(chan error)
	go func() { written <- os.WriteFile(path, []byte("text"), 0) }()
	if data, err := Read(path, 10); err != nil || string(data) != "text" || Rereadable(path) {
		t.Fatalf("read %q: %v", data, err)
	}
	must.Do(<-written)
}

func TestAnEndlessDeviceIsTooLarge(t *testing.T) {
	if _, err := Read("/dev/zero", 4<<10); err == nil || err.Error() != "larger than the 4 KiB limit" {
		t.Errorf("got %v", err)
	}
}

func TestAPipeWithNoWriterIsGivenUp(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits in the kernel for writerTimeout")
	}
	if _, err := Read(newPipe(t), 10); err == nil || !strings.Contains(err.Error(), "nothing writes") {
		t.Errorf("got %v", err)
	}
}
