package mounts

import (
	"os"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testdisk"
)

func TestAFolderIsRefusedOnlyWhileItsDiskIsAway(t *testing.T) {
	t.Chdir(t.TempDir())
	notes := Notes("notes")
	expect := func(when string, away bool) {
		t.Helper()
		for _, dir := range []string{"mnt", "mnt/new/films"} {
			err := notes.Check(dir)
			if (err != nil) != away || away && !strings.Contains(err.Error(), "/mnt; mount it") {
				t.Errorf("%s, %s gives %v", when, dir, err)
			}
		}
		if err := notes.Check("elsewhere"); err != nil {
			t.Errorf("%s, another folder gives %v", when, err)
		}
	}
	expect("before any disk", false)
	unmount := testdisk.Bind(t, "mnt", "disk")
	expect("with the disk", false)
	unmount()
	expect("without the disk", true)

	must.Do(os.Symlink("mnt", "link"))
	if notes.Check("link/films") == nil {
		t.Error("a link hides that the disk is away")
	}
	must.Do(os.Remove("mnt"))
	expect("without the mount point", true)
	must.Do(os.Mkdir("mnt", 0o777))
	must.Do(os.WriteFile("mnt/any", nil, 0o666))
	expect("once the user has put a file there", false)
}
