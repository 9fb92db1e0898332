package bolt

import (
	"math"
	"net/netip"
	"path/filepath"
	"slices"
	"time"

	"go.etcd.io/bbolt"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// migrate converts format 1 to the present format. Format 1 had the signing key in the meta bucket, an entry for each
// peer in place of the log, and no checksums.
func migrate(tx *bbolt.Tx) error {
	if err := migrateKey(tx); err != nil {
		return err
	}
	if err := migrateCompletions(tx); err != nil {
		return err
	}
	return migratePeers(tx)
}

func migrateKey(tx *bbolt.Tx) error {
	meta := tx.Bucket([]byte(metaBucket))
	path := filepath.Join(filepath.Dir(tx.DB().Path()), signingFile)
	if _, err := readOrCreateKey(path, meta.Get([]byte("key"))); err != nil {
		return err
	}
	return meta.Delete([]byte("key"))
}

func migrateCompletions(tx *bbolt.Tx) error {
	// A bucket must not change during ForEach, so the new values are collected first.
	completions := tx.Bucket([]byte(store.Completions))
	counts := map[string][]byte{}
	err := completions.ForEach(func(key, value []byte) error {
		counts[string(key)] = addChecksum(key, slices.Clone(value))
		return nil
	})
	if err != nil {
		return err
	}
	for key, value := range counts {
		if err := completions.Put([]byte(key), value); err != nil {
			return err
		}
	}
	return nil
}

// migratePeers turns each peer's entry into a record in the log and an entry among the sites.
func migratePeers(tx *bbolt.Tx) error {
	const peerBucket = "peers"
	sites := tx.Bucket([]byte(store.Sites))
	var log []byte
	err := tx.Bucket([]byte(peerBucket)).ForEach(func(key, value []byte) error {
		record, site, err := parseFormat1Peer(slices.Concat(key, value))
		if err != nil {
			return err
		}
		log = record.Append(log)
		return sites.Put(key, addChecksum(key, site.Append(nil)))
	})
	if err != nil {
		return err
	}
	if err := appendLog(tx.Bucket([]byte(logBucket)), log, 0); err != nil {
		return err
	}
	return tx.DeleteBucket([]byte(peerBucket))
}

// parseFormat1Peer reads a peer's key followed by its value.
func parseFormat1Peer(entry []byte) (r store.Record, site store.Site, err error) {
	c := cursor.New(entry)
	copy(r.InfoHash[:], c.Bytes(len(r.InfoHash)))
	copy(r.ID[:], c.Bytes(len(r.ID)))
	flags := c.Byte()
	copy(r.Secret[:], c.Bytes(16))
	seen := time.Unix(int64(c.Uint64()), 0)
	var addr netip.AddrPort
	err = addr.UnmarshalBinary(c.Bytes(c.Int(math.MaxUint8)))
	site.Location = string(c.Bytes(c.Int(math.MaxUint16)))
	site.Have = bitfield.Read(&c, torrentfile.MaxPieces)
	if err != nil || c.Err() != nil || !addr.IsValid() {
		return r, site, store.ErrDamaged
	}

	site.SatEnabled = flags&2 != 0
	r.Mark(store.Seed, flags&1 != 0)
	r.See(seen, addr)
	r.Place = place.Parse(site.Location)
	r.Left = -1
	return r, site, nil
}
