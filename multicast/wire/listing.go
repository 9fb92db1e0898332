package wire

import (
	"encoding/binary"

	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// MaxTagBytes limits the total length of a listing's tags, counting one more byte for each tag. This lets a listing fit
// in one frame on any beam.
const MaxTagBytes = 200

// Listing says which torrent a stream carries. It is for one-way sites, which cannot ask the tracker.
type Listing struct {
	Stream     Stream
	InfoHash   torrentfile.Hash
	SymbolSize int
	InfoSize   int   // the bytes of the info dictionary
	Size       int64 // the bytes of all the files
	Tags       []string
}

// Kind returns KindListing.
func (Listing) Kind() Kind { return KindListing }

// Append appends the body.
func (l Listing) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(l.Stream))
	b = append(b, l.InfoHash[:]...)
	b = cursor.AppendInt(b, l.SymbolSize/generation.SymbolUnit)
	b = cursor.AppendInt(b, l.InfoSize)
	b = binary.AppendUvarint(b, uint64(l.Size))
	b = cursor.AppendInt(b, len(l.Tags))
	for _, tag := range l.Tags {
		b = cursor.AppendInt(b, len(tag))
		b = append(b, tag...)
	}
	return b
}

// ParseListing reads a body. Later versions may add fields at its end.
func ParseListing(body []byte) (Listing, error) {
	c := cursor.New(body)
	l := Listing{Stream: Stream(c.Uint32())}
	copy(l.InfoHash[:], c.Bytes(len(l.InfoHash)))
	l.SymbolSize = c.Int(MaxSymbolSize/generation.SymbolUnit) * generation.SymbolUnit
	l.InfoSize = c.Int(torrentfile.MaxMetainfoSize)
	l.Size = int64(c.Uint64())
	tags := c.Int(MaxTagBytes)
	for range tags {
		length := c.Int(MaxTagBytes)
		l.Tags = append(l.Tags, string(c.Bytes(length)))
	}
	if l.SymbolSize == 0 || l.InfoSize == 0 || l.Size <= 0 {
		c.Fail()
	}
	return l, c.Err()
}

// InfoLayout returns the layout in which the info dictionary is broadcast: as a single piece.
func (l Listing) InfoLayout() generation.Layout {
	return generation.Layout{Length: int64(l.InfoSize), PieceLength: int64(l.InfoSize)}
}
