package bolt

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/tracker/store/storetest"
)

func TestItBehavesAsAStore(t *testing.T) {
	storetest.Run(t, func(t *testing.T) storetest.Opener {
		dir := t.TempDir()
		return func() (store.Store, error) { return Open(dir) }
	})
}

func TestASecondOpenerIsToldOfTheFirst(t *testing.T) {
	dir := t.TempDir()
	s, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	before, _ := os.ReadFile(filepath.Join(dir, fileName))
	synctest.Test(t, func(t *testing.T) { // the wait for the lock takes no real time
		if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), "another tracker") {
			t.Errorf("a second tracker got %v", err)
		}
	})
	if after, err := os.ReadFile(filepath.Join(dir, fileName)); err != nil || !bytes.Equal(before, after) {
		t.Errorf("the file changed: %v", err)
	}
}

func TestAFileThatIsNotOursIsReportedAndLeftAlone(t *testing.T) {
	dir, junk := t.TempDir(), strings.Repeat("junk", 5000)
	path := filepath.Join(dir, fileName)
	if err := os.WriteFile(path, []byte(junk), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := Open(dir)
	if after, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), path) || string(after) != junk {
		t.Errorf("got %v", err)
	}
}
