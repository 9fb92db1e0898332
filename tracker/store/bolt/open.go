package bolt

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	fileName      = "tracker.db"
	formatVersion = "2"
)

var errLater = errors.New("its format is from a later release")

// Open opens the state in a folder, making both if need be. It writes nothing to a file that is damaged.
func Open(dir string) (store.Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("making the state folder: %w", err)
	}
	path := filepath.Join(dir, fileName)
	var db *bbolt.DB
	err := inspect(path)
	if err == nil {
		db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second, FreelistType: bbolt.FreelistMapType})
	} else if !errors.Is(err, bolterrors.ErrTimeout) && !errors.Is(err, os.ErrPermission) && !errors.Is(err, errLater) {
		return nil, fmt.Errorf("%s is damaged, and was left as it is; restore a backup, or move it away to start with the keys alone: %w", path, err)
	}
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("another tracker is using %s; give this one its own --state", path)
	}
	if err == nil {
		if err = db.Update(prepare); err != nil {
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

// inspect reads the whole file, if there is one. bbolt meets a damaged page with a panic or a fault.
func inspect(path string) (err error) {
	info, err := os.Stat(path)
	if errors.Is(err, os.ErrNotExist) || err == nil && info.Size() == 0 {
		return nil
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if fault := recover(); fault != nil {
			err = fmt.Errorf("%v", fault)
		}
	}()
	db, err := bbolt.Open(path, 0, &bbolt.Options{ReadOnly: true, Timeout: time.Second})
	if err != nil {
		return err
	}
	defer db.Close()
	return db.View(func(tx *bbolt.Tx) error {
		if tx.Size() > info.Size() {
			return errors.New("it is cut short")
		}
		if err := inspectValues(tx); err != nil {
			return err
		}
		for fault := range tx.Check() {
			err = cmp.Or(err, fault)
		}
		return err
	})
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
		return fmt.Errorf("%w: %q", errLater, version)
	}
	for _, name := range sealedBuckets() {
		if err := each(tx, name, func(_, _ []byte) error { release(tx); return nil }); err != nil {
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
