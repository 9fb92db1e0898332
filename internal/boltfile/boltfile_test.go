package boltfile

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"

	"go.etcd.io/bbolt"

	"github.com/sattorrent/sattorrent/internal/must"
)

func acceptAll(*bbolt.Tx) error { return nil }

// newFile makes a file that has one bucket, and returns its path.
func newFile(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "db")
	db := must.Get(Open(path, acceptAll))
	defer db.Close()
	must.Do(db.Update(func(tx *bbolt.Tx) error {
		_, err := tx.CreateBucket([]byte("bucket"))
		return err
	}))
	return path
}

func TestADamagedFileIsRefusedAndLeftAsItIs(t *testing.T) {
	sound := must.Get(os.ReadFile(newFile(t)))
	metaPages := 2 * os.Getpagesize()
	for name, content := range map[string][]byte{
		"cut short":   sound[:metaPages],
		"overwritten": append(sound[:metaPages:metaPages], bytes.Repeat([]byte{0xff}, len(sound)-metaPages)...),
		"not bbolt":   bytes.Repeat([]byte("text"), metaPages),
	} {
		path := filepath.Join(t.TempDir(), "db")
		must.Do(os.WriteFile(path, content, 0o600))
		if _, err := Open(path, acceptAll); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: %v", name, err)
		}
		if !bytes.Equal(must.Get(os.ReadFile(path)), content) {
			t.Errorf("%s: the file was changed", name)
		}
	}
}

func TestOnlyBadContentCountsAsDamage(t *testing.T) {
	path := newFile(t)
	_, err := Open(path, func(*bbolt.Tx) error { return errors.New("a bad record") })
	if !errors.Is(err, ErrDamaged) {
		t.Errorf("a bad record: %v", err)
	}
	_, err = Open(path, func(*bbolt.Tx) error { return ErrLater })
	if !errors.Is(err, ErrLater) || errors.Is(err, ErrDamaged) {
		t.Errorf("a later format: %v", err)
	}
	_, err = Open(filepath.Join(t.TempDir(), "absent", "db"), acceptAll)
	if !errors.Is(err, fs.ErrNotExist) || errors.Is(err, ErrDamaged) {
		t.Errorf("a missing folder: %v", err)
	}
}

func TestAFileIsInUseUntilItIsClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := newFile(t)
		first := must.Get(Open(path, acceptAll))
		if _, err := Open(path, acceptAll); !errors.Is(err, ErrInUse) {
			t.Errorf("while it is open: %v", err)
		}
		must.Do(first.Close())
		second := must.Get(Open(path, acceptAll))
		must.Do(second.Close())
	})
}
