//go:build unix

package owner

import (
	"log/slog"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
)

// service is the user and group ID of the service.
const service = 4242

// workInServiceFolder moves to a temporary folder, and makes a folder "service" there that belongs to that user.
func workInServiceFolder(t *testing.T) {
	t.Chdir(t.TempDir())
	must.Do(os.Mkdir("service", 0o700))
	if err := os.Chown("service", service, service); err != nil {
		t.Skip("needs root:", err)
	}
}

func wantOwner(t *testing.T, uid uint32, paths ...string) {
	t.Helper()
	for _, path := range paths {
		if stat := statOf(must.Get(os.Stat(path))); stat.Uid != uid || stat.Gid != uid {
			t.Errorf("%s belongs to %d:%d", path, stat.Uid, stat.Gid)
		}
	}
}

func write(paths ...string) {
	for _, path := range paths {
		must.Do(os.WriteFile(path, nil, 0o600))
	}
}

func TestWhatRootMakesInTheStateIsHandedOverWhileItRunsAndAtTheEnd(t *testing.T) {
	workInServiceFolder(t)
	synctest.Test(t, func(t *testing.T) {
		finish := Keep("service/a/state", slog.Default())
		must.Do(os.MkdirAll("service/a/state/inner", 0o700))
		write("service/a/state/inner/early", "service/a/beside", "service/beside")
		time.Sleep(interval)
		synctest.Wait()
		wantOwner(t, service, "service/a", "service/a/state", "service/a/state/inner/early")
		write("service/a/state/late")
		finish()
		wantOwner(t, service, "service/a/state/late")
		wantOwner(t, 0, "service/a/beside", "service/beside")
	})
}

func TestNothingElseOfRootsIsGivenAway(t *testing.T) {
	workInServiceFolder(t)
	must.Do(os.Mkdir("private", 0o700))
	write("service/old", "private/a", "private/b")
	finish := Keep("service", slog.Default())
	write("service/new")
	must.Do(os.Symlink("../private", "service/folder"))
	must.Do(os.Symlink("old", "service/file"))
	must.Do(os.Link("private/b", "service/hard"))
	finish()
	wantOwner(t, service, "service/new")
	wantOwner(t, 0, "service/old", "private", "private/a", "private/b")
}
