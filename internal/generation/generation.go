// Package generation says which bytes of a torrent are coded together. The uplink, the dish and the planner all use its
// terms. Start with Generation. Layout.Cut in layout.go divides pieces into generations.
package generation

import (
	"iter"
	"slices"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/cursor"
)

const (
	// MaxSymbols is the most source symbols in one generation. It bounds a
	// receiver's memory and work.
	MaxSymbols = 512
	// SymbolUnit is what every symbol size is a multiple of, which suits the SIMD routines of the code.
	SymbolUnit = 64
	// MaxEncoded is the most bytes that a descriptor may take in a frame.
	MaxEncoded = 39

	maxSpan   = 1 << 16 // the most pieces from a generation's first piece to its last
	maxNumber = 1 << 24 // the highest number of a piece, or of a symbol within its piece
)

// Generation is a group of symbols that are coded together: the same range of symbols in each of a set of pieces. Its
// source symbols are numbered piece by piece. Any bytes of a symbol that lie past the end of its piece are zero.
//
// Its encoded form, the descriptor, is complete in itself, so a symbol means the same whoever sends it and whenever.
type Generation struct {
	SymbolSize int   // in bytes
	Pieces     []int // ascending
	First      int   // the range's first symbol
	Count      int   // symbols in the range
}

// Key is a generation's descriptor, as a value that can index a map.
type Key string

// K returns the number of source symbols.
func (g Generation) K() int { return len(g.Pieces) * g.Count }

// Bytes returns the total size of the source symbols.
func (g Generation) Bytes() int { return g.K() * g.SymbolSize }

// Holds reports whether a piece is among the generation's.
func (g Generation) Holds(piece int) bool {
	_, found := slices.BinarySearch(g.Pieces, piece)
	return found
}

// Key returns the generation's descriptor as a map key.
func (g Generation) Key() Key { return Key(g.Append(nil)) }

// Append appends the generation's descriptor.
func (g Generation) Append(b []byte) []byte {
	base := g.Pieces[0]
	set := bitfield.New(g.Pieces[len(g.Pieces)-1] - base + 1)
	for _, piece := range g.Pieces {
		set.Set(piece - base)
	}
	for _, v := range []int{g.SymbolSize / SymbolUnit, g.First, g.Count, base} {
		b = cursor.AppendInt(b, v)
	}
	return set.Append(b)
}

// Parse reads a descriptor.
func Parse(descriptor []byte) (Generation, error) {
	c := cursor.New(descriptor)
	var g Generation
	g.SymbolSize = c.Int(255) * SymbolUnit
	g.First = c.Int(maxNumber)
	g.Count = c.Int(MaxSymbols)
	base := c.Int(maxNumber)
	set := bitfield.Read(&c, maxSpan)
	if c.Err() != nil || c.More() {
		return Generation{}, cursor.ErrMalformed
	}

	k := set.Count() * g.Count
	if g.SymbolSize == 0 || k == 0 || k > MaxSymbols {
		return Generation{}, cursor.ErrMalformed
	}
	for i := range set.All() {
		g.Pieces = append(g.Pieces, base+i)
	}
	return g, nil
}

// Part is the part of one piece that belongs to a generation.
type Part struct {
	Piece   int
	Offset  int64 // where it starts in the piece
	Length  int   // in bytes; less than the whole range if the piece ends first
	Index   int   // the number of its first symbol in the generation
	Symbols int   // how many symbols hold those bytes
}

// Parts yields the generation's part of each piece, in order.
func (g Generation) Parts(l Layout) iter.Seq[Part] {
	return func(yield func(Part) bool) {
		offset := int64(g.First) * int64(g.SymbolSize)
		for i, piece := range g.Pieces {
			length := int(max(0, min(int64(g.Count*g.SymbolSize), l.PieceSize(piece)-offset)))
			part := Part{
				Piece:   piece,
				Offset:  offset,
				Length:  length,
				Index:   i * g.Count,
				Symbols: ceilDiv(length, g.SymbolSize),
			}
			if !yield(part) {
				return
			}
		}
	}
}

// Source is where a torrent's pieces can be read.
type Source interface {
	Read(piece int, offset int64, p []byte) error
}

// ReadError names the piece that could not be read.
type ReadError struct {
	Piece int
	error
}

func (e ReadError) Unwrap() error { return e.error }

// Read returns the generation's source symbols, end to end, reusing buf. Its
// errors are ReadErrors.
func (g Generation) Read(l Layout, from Source, buf []byte) ([]byte, error) {
	buf = slices.Grow(buf[:0], g.Bytes())[:g.Bytes()]
	for part := range g.Parts(l) {
		slots := buf[part.Index*g.SymbolSize:][:g.Count*g.SymbolSize]
		clear(slots[part.Length:])
		if part.Length > 0 {
			if err := from.Read(part.Piece, part.Offset, slots[:part.Length]); err != nil {
				return buf, ReadError{part.Piece, err}
			}
		}
	}
	return buf, nil
}

// Lead is the kind of symbol that a transmission starts with, ahead of its combinations.
type Lead int

// The leads.
const (
	NoLead  Lead = iota // only combinations are sent
	Sources             // the source symbols
	Sums                // for each symbol of the range, its XOR over the pieces
)

// Leading returns the number of symbols in a lead.
func (g Generation) Leading(l Layout, lead Lead) (n int) {
	for part := range g.Parts(l) {
		switch lead {
		case Sources:
			n += part.Symbols
		case Sums:
			n = max(n, part.Symbols)
		}
	}
	return n
}

func ceilDiv[N int | int64](a, b N) N { return (a + b - 1) / b }
