package realpath

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestLinksAreFollowedAsFarAsThePathExists(t *testing.T) {
	target := must.Get(filepath.EvalSymlinks(t.TempDir()))
	t.Chdir(t.TempDir())
	must.Do(os.Symlink(target, "link"))
	if got, want := Of("link/not/there"), filepath.Join(target, "not", "there"); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
