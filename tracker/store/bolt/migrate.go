package bolt

import (
	"errors"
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

// migrate converts format 1, which had the signing key in meta, an entry for each peer, and no checksums.
func migrate(tx *bbolt.Tx) error {
	const peerBucket = "peers"
	meta := tx.Bucket([]byte(metaBucket))
	sites := tx.Bucket([]byte(store.Sites))
	completions := tx.Bucket([]byte(store.Completions))
	if _, err := secret(filepath.Join(filepath.Dir(tx.DB().Path()), signingFile), meta.Get([]byte("key"))); err != nil {
		return err
	}
	var log []byte
	counts := map[string][]byte{}
	err := errors.Join(
		completions.ForEach(func(key, value []byte) error {
			counts[string(key)] = seal(key, slices.Clone(value))
			return nil
		}),
		tx.Bucket([]byte(peerBucket)).ForEach(func(key, value []byte) error {
			record, site, err := parseFirstPeer(slices.Concat(key, value))
			log = record.Append(log)
			return errors.Join(err, sites.Put(key, seal(key, site.Append(nil))))
		}))
	for key, value := range counts {
		err = errors.Join(err, completions.Put([]byte(key), value))
	}
	return errors.Join(err, appendLog(tx.Bucket([]byte(logBucket)), log, 0), meta.Delete([]byte("key")), tx.DeleteBucket([]byte(peerBucket)))
}

func parseFirstPeer(entry []byte) (r store.Record, site store.Site, err error) {
	c := cursor.New(entry)
	copy(r.InfoHash[:], c.Bytes(len(r.InfoHash)))
	copy(r.ID[:], c.Bytes(len(r.ID)))
	flags := c.Byte()
	copy(r.Secret[:], c.Bytes(16))
	seen := time.Unix(int64(c.Uint64()), 0)
	var addr netip.AddrPort
	err = addr.UnmarshalBinary(c.Bytes(c.Int(math.MaxUint8)))
	site = store.Site{Location: string(c.Bytes(c.Int(math.MaxUint16))), SatEnabled: flags&2 != 0, Have: bitfield.Read(&c, torrentfile.MaxPieces)}
	if err != nil || c.Err() != nil || !addr.IsValid() {
		return r, site, store.ErrDamaged
	}
	r.Mark(store.Seed, flags&1 != 0)
	r.See(seen, addr)
	r.Place = place.Parse(site.Location)
	r.Left = -1
	return r, site, nil
}
