// Package bolt keeps a tracker's state in one bbolt file.
package bolt

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	fileName      = "tracker.db"
	formatVersion = "2"

	metaBucket        = "meta"
	peerBucket        = "peers"
	completedBucket   = "completed"
	publicationBucket = "publications"
	metainfoBucket    = "metainfo"
)

var errDamaged = errors.New("a record is damaged")

type database struct{ *bbolt.DB }

// Open opens the state in a folder, making both if need be.
func Open(dir string) (store.Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("making the state folder: %w", err)
	}
	path := filepath.Join(dir, fileName)
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second})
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

func prepare(tx *bbolt.Tx) error {
	for _, name := range []string{metaBucket, peerBucket, completedBucket, publicationBucket, metainfoBucket} {
		if _, err := tx.CreateBucketIfNotExists([]byte(name)); err != nil {
			return err
		}
	}
	meta := tx.Bucket([]byte(metaBucket))
	if v := meta.Get([]byte("version")); v != nil && string(v) != "1" && string(v) != formatVersion {
		return fmt.Errorf("its format %q is from a later release", v)
	}
	// Format 1 kept the signing key here.
	if _, err := secret(filepath.Join(filepath.Dir(tx.DB().Path()), signingFile), meta.Get([]byte("key"))); err != nil {
		return err
	}
	return errors.Join(meta.Delete([]byte("key")), meta.Put([]byte("version"), []byte(formatVersion)))
}

func (db database) Epoch(now time.Time) (epoch uint32, err error) {
	err = db.Update(func(tx *bbolt.Tx) error {
		meta := tx.Bucket([]byte(metaBucket))
		// The clock keeps the epoch ahead of one that a long run has counted into,
		// and the stored one guards against a clock that was set back.
		last, _ := binary.Uvarint(meta.Get([]byte("epoch")))
		epoch = max(uint32(last)+1, uint32(now.Unix()))
		return meta.Put([]byte("epoch"), binary.AppendUvarint(nil, uint64(epoch)))
	})
	return epoch, db.explain("writing", err)
}

func (db database) Load() (store.Batch, error) {
	all := store.Batch{Completed: map[torrentfile.Hash]int{}}
	err := db.View(func(tx *bbolt.Tx) error {
		return errors.Join(
			tx.Bucket([]byte(peerBucket)).ForEach(func(k, v []byte) error {
				p, err := parsePeer(k, v)
				all.Put = append(all.Put, p)
				return err
			}),
			tx.Bucket([]byte(completedBucket)).ForEach(func(k, v []byte) error {
				n, size := binary.Uvarint(v)
				if size <= 0 || len(k) != len(torrentfile.Hash{}) {
					return errDamaged
				}
				all.Completed[torrentfile.Hash(k)] = int(n)
				return nil
			}))
	})
	return all, db.explain("reading", err)
}

func (db database) Write(b store.Batch) error {
	return db.explain("writing", db.Update(func(tx *bbolt.Tx) (err error) {
		peers, completed := tx.Bucket([]byte(peerBucket)), tx.Bucket([]byte(completedBucket))
		for _, k := range b.Delete {
			err = errors.Join(err, peers.Delete(peerKey(k)))
		}
		for _, p := range b.Put {
			err = errors.Join(err, peers.Put(peerKey(p.PeerKey), peerValue(p)))
		}
		for hash, n := range b.Completed {
			if n == 0 {
				err = errors.Join(err, completed.Delete(hash[:]))
			} else {
				err = errors.Join(err, completed.Put(hash[:], binary.AppendUvarint(nil, uint64(n))))
			}
		}
		return err
	}))
}

func (db database) explain(doing string, err error) error {
	if err != nil {
		return fmt.Errorf("%s %s: %w", doing, db.Path(), err)
	}
	return nil
}
