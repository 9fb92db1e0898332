package bolt

import (
	"bytes"
	"encoding/json"
	"errors"

	"go.etcd.io/bbolt"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

func (db database) Publications() (all []store.Publication, err error) {
	err = db.View(func(tx *bbolt.Tx) error {
		return tx.Bucket([]byte(publicationBucket)).ForEach(func(hash, record []byte) error {
			p := store.Publication{Metainfo: bytes.Clone(tx.Bucket([]byte(metainfoBucket)).Get(hash))}
			if len(hash) != len(p.InfoHash) || p.Metainfo == nil || json.Unmarshal(record, &p) != nil {
				return errDamaged
			}
			p.InfoHash = torrentfile.Hash(hash)
			all = append(all, p)
			return nil
		})
	})
	return all, db.explain("reading", err)
}

func (db database) Publish(p store.Publication) error {
	record, err := json.Marshal(p)
	if err != nil {
		return err
	}
	return db.explain("writing", db.Update(func(tx *bbolt.Tx) error {
		return errors.Join(tx.Bucket([]byte(publicationBucket)).Put(p.InfoHash[:], record), tx.Bucket([]byte(metainfoBucket)).Put(p.InfoHash[:], p.Metainfo))
	}))
}

func (db database) Unpublish(hash torrentfile.Hash) error {
	return db.explain("writing", db.Update(func(tx *bbolt.Tx) error {
		return errors.Join(tx.Bucket([]byte(publicationBucket)).Delete(hash[:]), tx.Bucket([]byte(metainfoBucket)).Delete(hash[:]))
	}))
}
