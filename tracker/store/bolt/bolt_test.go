package bolt

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"

	"go.etcd.io/bbolt"

	"github.com/sattorrent/sattorrent/internal/must"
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

func TestTheFirstFormatKeepsItsKey(t *testing.T) {
	dir, seed := t.TempDir(), bytes.Repeat([]byte{7}, ed25519.SeedSize)
	old := must.Get(bbolt.Open(filepath.Join(dir, fileName), 0o600, nil))
	must.Do(old.Update(func(tx *bbolt.Tx) error {
		meta := must.Get(tx.CreateBucket([]byte("meta")))
		return errors.Join(meta.Put([]byte("version"), []byte("1")), meta.Put([]byte("key"), seed))
	}))
	must.Do(old.Close())
	first, running := must.Get(Keys(dir)), must.Get(Open(dir))
	defer running.Close()
	if !bytes.Equal(first.Signing.Seed(), seed) || !reflect.DeepEqual(must.Get(Keys(dir)), first) {
		t.Error("the key has changed")
	}
}
