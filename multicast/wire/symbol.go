package wire

import (
	"encoding/binary"

	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// SymbolID says which symbol of a generation a frame holds. An ID below FirstSum is the index of a source symbol. An ID
// from FirstCombination up is the seed of a combination.
type SymbolID uint32

const (
	// FirstSum is the ID of the first sum. A generation takes the same range from each of its pieces, and FirstSum+j is
	// the XOR of symbol j of all those ranges.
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

	ipOverhead = 20 + 8
	// symbolHeader is the most that a symbol's frame holds besides the data: the frame's header, the stream, the ID,
	// the generation's descriptor with its length, and the checksum.
	symbolHeader = headerSize + 4 + 4 + 1 + generation.MaxEncoded + checkSize
)

// MaxSymbolSize is the largest symbol size that a frame can describe.
const MaxSymbolSize = 255 * generation.SymbolUnit

// SymbolSize returns the largest symbol size whose frames fit in an MTU over IPv4, without fragments.
func SymbolSize(mtu int) int {
	return (min(mtu, MaxMTU) - ipOverhead - symbolHeader) / generation.SymbolUnit * generation.SymbolUnit
}

// MaxFrame returns the greatest length of any frame on a beam with the given symbol size.
func MaxFrame(symbolSize int) int { return symbolHeader + symbolSize }

// Symbol carries a torrent's data. It is not signed, because the torrent's piece hashes verify it.
type Symbol struct {
	Stream     Stream
	ID         SymbolID
	Generation []byte // the encoded descriptor of the symbol's generation
	Data       []byte // shorter than the symbol size for a source symbol at the end of a piece
}

// Kind returns KindSymbol.
func (Symbol) Kind() Kind { return KindSymbol }

// Append appends the body.
func (s Symbol) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(s.Stream))
	b = binary.BigEndian.AppendUint32(b, uint32(s.ID))
	b = cursor.AppendInt(b, len(s.Generation))
	b = append(b, s.Generation...)
	return append(b, s.Data...)
}

// ParseSymbol reads a body without copying it.
func ParseSymbol(body []byte) (Symbol, error) {
	c := cursor.New(body)
	s := Symbol{Stream: Stream(c.Uint32())}
	s.ID = SymbolID(c.Uint32())
	length := c.Int(generation.MaxEncoded)
	s.Generation = c.Bytes(length)
	s.Data = c.Rest()
	return s, c.Err()
}
