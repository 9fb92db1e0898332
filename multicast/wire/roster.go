package wire

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/place"
)

// Tag names a peer on the air. A peer that restarts has a new one.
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
	Unreported News = iota // nothing: the peer does not report its pieces
	Holds                  // of the pieces that the set spans, it holds these
	Gained                 // it holds these as well
	Seed                   // it holds all
	Gone                   // it has left
)

const (
	newsMask    = 0x07
	flagAddress = 0x08
	// entryFields is more than an entry takes besides its set.
	entryFields = 48
)

// Entry is news of one peer.
type Entry struct {
	Tag  Tag
	News News
	// Addr and Place come together or not at all.
	Addr  netip.AddrPort
	Place place.Place
	// Pieces are numbered from First, for Holds and Gained.
	First  int
	Pieces bitfield.Bitfield
}

// Append appends the entry.
func (e Entry) Append(b []byte) []byte {
	b = append(b, e.Tag[:]...)
	if e.Addr.IsValid() {
		b = append(b, byte(e.News)|flagAddress)
		b = e.Place.Append(appendAddrPort(b, e.Addr))
	} else {
		b = append(b, byte(e.News))
	}
	if e.News == Holds || e.News == Gained {
		b = e.Pieces.Append(cursor.AppendInt(b, e.First))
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

// RosterRoom returns the bytes of entries that keep a roster within MaxFrame(symbolSize).
func RosterRoom(symbolSize int) int { return symbolSize - planFields }

// Roster is news of some of a torrent's peers.
type Roster struct {
	Stream Stream
	// Lap counts the snapshots. Every peer is listed in each.
	Lap     uint64
	Entries []Entry
}

// Kind returns KindRoster.
func (Roster) Kind() Kind { return KindRoster }

// Append appends the body.
func (r Roster) Append(b []byte) []byte {
	b = binary.AppendUvarint(binary.BigEndian.AppendUint32(b, uint32(r.Stream)), r.Lap)
	b = cursor.AppendInt(b, len(r.Entries))
	for _, e := range r.Entries {
		b = e.Append(b)
	}
	return b
}

// ParseRoster reads a body. Later versions may add fields at its end.
func ParseRoster(body []byte) (Roster, error) {
	c := cursor.New(body)
	r := Roster{Stream: Stream(c.Uint32()), Lap: c.Uint64()}
	for n := c.Int(len(body)); n > 0 && c.Err() == nil; n-- {
		r.Entries = append(r.Entries, readEntry(&c))
	}
	return r, c.Err()
}
