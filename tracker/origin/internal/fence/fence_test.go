package fence

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/must"
)

func TestAPathIsFoundOnlyWhereItMayBeRead(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, dir := range []string{"srv/one/both", "srv/one/state", "srv/two/both", "srv/two/second", "srv/one2"} {
		must.Do(os.MkdirAll(dir, 0o777))
	}
	must.Do(os.Symlink("../one2", "srv/one/link"))
	folders := Within([]string{"srv/one", "srv/two"}, "srv/one/state")
	anywhere := Anywhere("srv/one/state")

	for _, c := range []struct {
		fence   Fence
		path    string
		want    string // the path that is found, or a part of the error
		refused bool
	}{
		{folders, "both", "srv/one/both", false},
		{folders, "second", "srv/two/second", false},
		{folders, "srv/two/both", "srv/two/both", false},
		{folders, "../one2", "outside", true},
		{folders, "../absent", "outside", true},
		{folders, "link", "outside", true},
		{folders, must.Get(filepath.Abs("srv/one2")), "outside", true},
		{folders, "state", "own state", true},
		{Within(nil, "state"), "srv", "no folder", true},
		{anywhere, "srv/one2", "srv/one2", false},
		{anywhere, "srv/one/state/key", "own state", true},
	} {
		got, err := c.fence.Find(c.path)
		if c.refused && (!errors.Is(err, api.ErrForbidden) || !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%s gives %v, not a refusal that says %q", c.path, err, c.want)
		}
		if !c.refused && (err != nil || got != must.Get(filepath.Abs(c.want))) {
			t.Errorf("%s gives %s and %v, not %s", c.path, got, err, c.want)
		}
	}
	if _, err := folders.Find("absent"); err == nil || errors.Is(err, api.ErrForbidden) {
		t.Error("a missing path gives", err)
	}
	if got := folders.Folders(); len(got) != 2 || !filepath.IsAbs(got[0]) {
		t.Error("the folders are", got)
	}
}
