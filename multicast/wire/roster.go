package wire

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/place"
)

// Tag is a short name for a peer, used in rosters. A peer that restarts has a new one.
type Tag [8]byte

// TagOf returns the tag of a peer id.
func TagOf(id [20]byte) Tag {
	sum := sha256.Sum256(id[:])
	return Tag(sum[:])
}

// News is what an entry says of a peer's pieces.
type News byte

// The kinds of news.
const (
	Unreported News = iota // the peer does not report its pieces
	Holds                  // within the range that Pieces covers, the peer holds exactly those
	Gained                 // the peer holds Pieces as well as what it held before
	Seed                   // the peer holds every piece
	Gone                   // the peer has left
)

const (
	newsMask    = 0x07
	flagAddress = 0x08
	// entryFields is the room that an entry needs besides its Pieces, rounded up.
	entryFields = 48
)

// Entry is what a roster says about one peer.
type Entry struct {
	Tag  Tag
	News News
	// Addr and Place are both sent if Addr is valid. Otherwise neither is.
	Addr  netip.AddrPort
	Place place.Place
	// First is the piece that bit 0 of Pieces stands for. Both are sent only with Holds and Gained.
	First  int
	Pieces bitfield.Bitfield
}

// Append appends the entry.
func (e Entry) Append(b []byte) []byte {
	b = append(b, e.Tag[:]...)
	if e.Addr.IsValid() {
		b = append(b, byte(e.News)|flagAddress)
		b = appendAddrPort(b, e.Addr)
		b = e.Place.Append(b)
	} else {
		b = append(b, byte(e.News))
	}
	if e.News == Holds || e.News == Gained {
		b = cursor.AppendInt(b, e.First)
		b = e.Pieces.Append(b)
	}
	return b
}

func readEntry(c *cursor.Cursor) (e Entry) {
	copy(e.Tag[:], c.Bytes(len(e.Tag)))
	flags := c.Byte()
	e.News = News(flags & newsMask)
	if e.News > Gone {
		c.Fail()
	}
	if flags&flagAddress != 0 {
		e.Addr = readAddrPort(c)
		e.Place = place.Read(c)
	}
	if e.News == Holds || e.News == Gained {
		e.First = c.Int(maxPlanPieces)
		e.Pieces = bitfield.Read(c, maxPlanPieces)
	}
	return e
}

// Split cuts an entry into as many as it takes for each to fit a roster.
func (e Entry) Split(symbolSize int) (parts []Entry) {
	for first, pieces := range e.Pieces.Split(RosterRoom(symbolSize) - entryFields) {
		part := e
		part.First = e.First + first
		part.Pieces = pieces
		parts = append(parts, part)
	}
	return parts
}

// RosterRoom returns how many bytes of entries fit in a roster whose frame is no longer than MaxFrame(symbolSize).
func RosterRoom(symbolSize int) int { return symbolSize - planFields }

// Roster lists some of a torrent's peers, and their pieces.
type Roster struct {
	Stream Stream
	// Lap counts the passes through the list of peers. Every peer is listed in each pass.
	Lap     uint64
	Entries []Entry
}

// Kind returns KindRoster.
func (Roster) Kind() Kind { return KindRoster }

// Append appends the body.
func (r Roster) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(r.Stream))
	b = binary.AppendUvarint(b, r.Lap)
	b = cursor.AppendInt(b, len(r.Entries))
	for _, e := range r.Entries {
		b = e.Append(b)
	}
	return b
}

// ParseRoster reads a body. Later versions may add fields at its end.
func ParseRoster(body []byte) (Roster, error) {
	c := cursor.New(body)
	r := Roster{Stream: Stream(c.Uint32())}
	r.Lap = c.Uint64()
	entries := c.Int(len(body))
	for len(r.Entries) < entries && c.Err() == nil {
		r.Entries = append(r.Entries, readEntry(&c))
	}
	return r, c.Err()
}
