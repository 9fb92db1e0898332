package bolt

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"go.etcd.io/bbolt"

	"github.com/sattorrent/sattorrent/internal/boltfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	fileName      = "tracker.db"
	formatVersion = "2"
)

// Open opens the state in a folder, making both if need be. It writes nothing to a file that is damaged.
func Open(dir string) (store.Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("making the state folder: %w", err)
	}
	path := filepath.Join(dir, fileName)
	db, err := boltfile.Open(path, inspectValues)
	if errors.Is(err, boltfile.ErrInUse) {
		return nil, fmt.Errorf("another tracker is using %s; give this one its own --state", path)
	} else if errors.Is(err, boltfile.ErrDamaged) {
		return nil, fmt.Errorf("%s was left as it is; move it away, and then restore a backup or start with the keys alone, since %w", path, err)
	}
	if err == nil {
		err = db.Update(prepare)
		if err != nil {
			db.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	return database{db}, nil
}

func sealedBuckets() []string {
	names := []string{logBucket}
	for _, table := range store.Tables() {
		names = append(names, string(table))
	}
	return names
}

func inspectValues(tx *bbolt.Tx) error {
	meta := tx.Bucket([]byte(metaBucket))
	if meta == nil { // a crash came before the first write
		return tx.ForEach(func([]byte, *bbolt.Bucket) error { return errors.New("it is not a tracker's") })
	}
	switch version := string(meta.Get([]byte("version"))); version {
	case "1":
		return nil
	case formatVersion:
	default:
		return fmt.Errorf("%w: %q", boltfile.ErrLater, version)
	}
	for _, name := range sealedBuckets() {
		if err := each(tx, name, func(_, _ []byte) error {
			release(tx)
			return nil
		}); err != nil {
			return err
		}
	}
	return nil
}

func prepare(tx *bbolt.Tx) error {
	for _, name := range append(sealedBuckets(), metaBucket) {
		if _, err := tx.CreateBucketIfNotExists([]byte(name)); err != nil {
			return err
		}
	}
	meta := tx.Bucket([]byte(metaBucket))
	if string(meta.Get([]byte("version"))) == "1" {
		if err := migrate(tx); err != nil {
			return err
		}
	}
	return meta.Put([]byte("version"), []byte(formatVersion))
}
