package wire

import (
	"encoding/binary"

	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// SymbolID says which symbol of a generation a frame holds: below
// FirstSum a source symbol, from FirstCombination up the combination with that seed.
type SymbolID uint32

const (
	// FirstSum plus j names the XOR of symbol j of the range, over all the pieces.
	FirstSum SymbolID = generation.MaxSymbols
	// FirstReserved is the lowest SymbolID that has no meaning yet.
	FirstReserved SymbolID = FirstSum + generation.MaxSymbols
	// FirstCombination is the lowest SymbolID that names a combination.
	FirstCombination SymbolID = 1 << 31
)

const (
	// LinkOverhead is what Ethernet, IPv4 and UDP add to each frame.
	LinkOverhead = 14 + ipOverhead
	// MinMTU is the smallest MTU that a beam works with.
	MinMTU = 576
	// MaxMTU is that of jumbo frames.
	MaxMTU = 9000

	ipOverhead   = 20 + 8
	symbolHeader = headerSize + 4 + 4 + 1 + generation.MaxEncoded + checkSize
)

// MaxSymbolSize is the largest that frames can name.
const MaxSymbolSize = 255 * generation.SymbolUnit

// SymbolSize returns the size of symbol whose frames fit an MTU unfragmented, over IPv4.
func SymbolSize(mtu int) int {
	return (min(mtu, MaxMTU) - ipOverhead - symbolHeader) / generation.SymbolUnit * generation.SymbolUnit
}

// MaxFrame returns the length that no frame of a beam exceeds.
func MaxFrame(symbolSize int) int { return symbolHeader + symbolSize }

// Symbol carries payload. It is not signed: the torrent's hashes vouch for it.
type Symbol struct {
	Stream     Stream
	ID         SymbolID
	Generation []byte // its descriptor
	Data       []byte // a source symbol stops at the end of its piece
}

// Kind returns KindSymbol.
func (Symbol) Kind() Kind { return KindSymbol }

// Append appends the body.
func (s Symbol) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(s.Stream))
	b = binary.BigEndian.AppendUint32(b, uint32(s.ID))
	b = append(cursor.AppendInt(b, len(s.Generation)), s.Generation...)
	return append(b, s.Data...)
}

// ParseSymbol reads a body without copying it.
func ParseSymbol(body []byte) (Symbol, error) {
	c := cursor.New(body)
	s := Symbol{Stream: Stream(c.Uint32()), ID: SymbolID(c.Uint32())}
	s.Generation = c.Bytes(c.Int(generation.MaxEncoded))
	s.Data = c.Rest()
	return s, c.Err()
}
