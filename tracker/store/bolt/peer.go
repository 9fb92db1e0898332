package bolt

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	flagSeed       = 1
	flagSatEnabled = 2
)

func peerKey(k store.PeerKey) []byte { return slices.Concat(k.InfoHash[:], k.ID[:]) }

func peerValue(p store.Peer) []byte {
	var flags byte
	if p.Seed {
		flags |= flagSeed
	}
	if p.SatEnabled {
		flags |= flagSatEnabled
	}
	addr, _ := p.Addr.MarshalBinary() // it cannot fail
	b := binary.AppendUvarint(append([]byte{flags}, p.Secret[:]...), uint64(p.Seen.Unix()))
	b = append(cursor.AppendInt(b, len(addr)), addr...)
	b = append(cursor.AppendInt(b, len(p.Location)), p.Location...)
	return p.Have.Append(b)
}

func parsePeer(key, value []byte) (p store.Peer, err error) {
	c := cursor.New(slices.Concat(key, value))
	copy(p.InfoHash[:], c.Bytes(len(p.InfoHash)))
	copy(p.ID[:], c.Bytes(len(p.ID)))
	flags := c.Byte()
	p.Seed, p.SatEnabled = flags&flagSeed != 0, flags&flagSatEnabled != 0
	copy(p.Secret[:], c.Bytes(len(p.Secret)))
	p.Seen = time.Unix(int64(c.Uint64()), 0)
	err = p.Addr.UnmarshalBinary(c.Bytes(c.Int(math.MaxUint8)))
	p.Location = string(c.Bytes(c.Int(math.MaxUint16)))
	p.Have = bitfield.Read(&c, torrentfile.MaxPieces)
	if err != nil || c.Err() != nil {
		return p, errDamaged
	}
	return p, nil
}
