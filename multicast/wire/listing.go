package wire

import (
	"encoding/binary"

	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// MaxTagBytes bounds a listing's tags together, with a byte more for each, so that it fits any beam's frames.
const MaxTagBytes = 200

// Listing says what a stream carries, for sites that cannot ask.
type Listing struct {
	Stream     Stream
	InfoHash   torrentfile.Hash
	SymbolSize int
	InfoSize   int   // of the info dictionary
	Size       int64 // of the files
	Tags       []string
}

// Kind returns KindListing.
func (Listing) Kind() Kind { return KindListing }

// Append appends the body.
func (l Listing) Append(b []byte) []byte {
	b = append(binary.BigEndian.AppendUint32(b, uint32(l.Stream)), l.InfoHash[:]...)
	b = cursor.AppendInt(cursor.AppendInt(b, l.SymbolSize/generation.SymbolUnit), l.InfoSize)
	b = cursor.AppendInt(binary.AppendUvarint(b, uint64(l.Size)), len(l.Tags))
	for _, tag := range l.Tags {
		b = append(cursor.AppendInt(b, len(tag)), tag...)
	}
	return b
}

// ParseListing reads a body. Later versions may add fields at its end.
func ParseListing(body []byte) (Listing, error) {
	c := cursor.New(body)
	l := Listing{Stream: Stream(c.Uint32())}
	copy(l.InfoHash[:], c.Bytes(len(l.InfoHash)))
	l.SymbolSize, l.InfoSize = c.Int(MaxSymbolSize/generation.SymbolUnit)*generation.SymbolUnit, c.Int(torrentfile.MaxMetainfoSize)
	l.Size = int64(c.Uint64())
	for range c.Int(MaxTagBytes) {
		l.Tags = append(l.Tags, string(c.Bytes(c.Int(MaxTagBytes))))
	}
	if l.SymbolSize == 0 || l.InfoSize == 0 || l.Size <= 0 {
		c.Fail()
	}
	return l, c.Err()
}

// InfoLayout returns how the info dictionary is cut: as a single piece.
func (l Listing) InfoLayout() generation.Layout {
	return generation.Layout{Length: int64(l.InfoSize), PieceLength: int64(l.InfoSize)}
}
