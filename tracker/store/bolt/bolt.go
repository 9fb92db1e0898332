// Package bolt keeps a tracker's state in one bbolt file, and its keys beside that.
package bolt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"go.etcd.io/bbolt"

	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	metaBucket = "meta"
	logBucket  = "log"
)

type database struct{ *bbolt.DB }

// seal adds a checksum to a value, as bbolt checks only its own structure.
func seal(key, value []byte) []byte {
	return binary.BigEndian.AppendUint32(slices.Clip(value), crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, value))
}

func unseal(key, sealed []byte) ([]byte, error) {
	end := len(sealed) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(sealed[end:]) != crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, sealed[:end]) {
		return nil, store.ErrDamaged
	}
	return sealed[:end], nil
}

func each(tx *bbolt.Tx, bucket string, take func(key, value []byte) error) error {
	return tx.Bucket([]byte(bucket)).ForEach(func(key, sealed []byte) error {
		value, err := unseal(key, sealed)
		if err != nil {
			return err
		}
		return take(key, value)
	})
}

func (db database) Epoch(now time.Time) (epoch uint32, err error) {
	err = db.update(func(tx *bbolt.Tx) error {
		meta := tx.Bucket([]byte(metaBucket))
		// The clock guards against a state that was lost, and the state against a clock that was set back.
		last, _ := binary.Uvarint(meta.Get([]byte("epoch")))
		epoch = max(uint32(last)+1, uint32(now.Unix()))
		return meta.Put([]byte("epoch"), binary.AppendUvarint(nil, uint64(epoch)))
	})
	return epoch, err
}

func (db database) Read(table store.Table) (map[string][]byte, error) {
	all := map[string][]byte{}
	return all, db.view(func(tx *bbolt.Tx) error {
		return each(tx, string(table), func(key, value []byte) error {
			all[string(key)] = bytes.Clone(value)
			return nil
		})
	})
}

func (db database) Get(table store.Table, key string) (value []byte, err error) {
	err = db.view(func(tx *bbolt.Tx) (err error) {
		if sealed := tx.Bucket([]byte(table)).Get([]byte(key)); sealed != nil {
			value, err = unseal([]byte(key), bytes.Clone(sealed))
		}
		return err
	})
	return value, err
}

func (db database) Replay(take func(segment []byte) error) error {
	return db.view(func(tx *bbolt.Tx) error {
		return each(tx, logBucket, func(_, segment []byte) error {
			defer release(tx)
			return take(segment)
		})
	})
}

func (db database) Write(b store.Batch) error {
	return db.update(func(tx *bbolt.Tx) (err error) {
		for _, e := range b.Edits {
			if bucket, key := tx.Bucket([]byte(e.Table)), []byte(e.Key); e.Value == nil {
				err = errors.Join(err, bucket.Delete(key))
			} else {
				err = errors.Join(err, bucket.Put(key, seal(key, e.Value)))
			}
		}
		if len(b.Log) > 0 {
			err = errors.Join(err, appendLog(tx.Bucket([]byte(logBucket)), b.Log, b.Keep))
		}
		return err
	})
}

// appendLog keys a segment by its number, and then by its time.
func appendLog(log *bbolt.Bucket, segment []byte, keep time.Duration) error {
	now := time.Now()
	c := log.Cursor()
	// One that a wrong clock has dated in the future would otherwise keep all those behind it.
	stale := func(key []byte) bool {
		return now.Sub(time.Unix(int64(binary.BigEndian.Uint64(key[8:])), 0)).Abs() > keep+time.Second
	}
	for key, _ := c.First(); key != nil && stale(key); key, _ = c.First() {
		if err := c.Delete(); err != nil {
			return err
		}
	}
	n, err := log.NextSequence()
	key := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, n), uint64(now.Unix()))
	log.FillPercent = 1
	return errors.Join(err, log.Put(key, seal(key, segment)))
}

func (db database) view(read func(*bbolt.Tx) error) error {
	if err := db.View(func(tx *bbolt.Tx) error {
		defer release(tx)
		return read(tx)
	}); err != nil {
		return fmt.Errorf("reading %s: %w", db.Path(), err)
	}
	return nil
}

func (db database) update(write func(*bbolt.Tx) error) error {
	if err := db.Update(func(tx *bbolt.Tx) error {
		defer release(tx)
		return write(tx)
	}); err != nil {
		return fmt.Errorf("writing %s: %w", db.Path(), err)
	}
	return nil
}
