package schedule

import (
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// coverage is the symbols that a flight covers, in a form that is quick to compare with what each of many dishes holds.
type coverage struct {
	*flight
	base    int               // its first piece
	pieces  bitfield.Bitfield // its pieces, counted from base
	each    int               // the symbols that it covers of every piece but the last
	last    generation.Part   // what it covers of the last
	leading int               // the symbols that would go before its combinations
}

func (f *flight) coverage(layout generation.Layout) coverage {
	g := f.generation
	c := coverage{flight: f, base: g.Pieces[0], leading: g.Leading(layout, f.lead())}
	c.pieces = bitfield.New(g.Pieces[len(g.Pieces)-1] - c.base + 1)
	for part := range g.Parts(layout) {
		c.pieces.Set(part.Piece - c.base)
		c.each = max(c.each, part.Symbols)
		c.last = part
	}
	return c
}

// need returns how many more symbols a dish needs to decode the flight, and how many of the flight's symbols it lacks
// on disk.
func (c coverage) need(d *Dish) (deficit, lacking int) {
	g := c.generation
	lacking = (len(g.Pieces) - d.have.CountAmong(c.base, c.pieces)) * c.each
	if !d.have.Has(c.last.Piece) {
		lacking -= c.each - c.last.Symbols
	}
	if lacking > 0 {
		lacking -= c.begun(d)
	}
	deficit = lacking
	if reported, ok := d.deficits[c.key]; ok {
		deficit = min(reported, lacking)
	}

	// A dish that lacks both pieces of a sum needs only the sum now. It keeps that, and gets the rest later.
	later := max(0, lacking-c.leading)
	return deficit - later, lacking - later
}

// begun returns the symbols that a dish has on disk in pieces that it has not finished.
func (c coverage) begun(d *Dish) (n int) {
	count := func(piece int, symbols bitfield.Bitfield) {
		if c.pieces.Has(piece-c.base) && !d.have.Has(piece) {
			width := c.each
			if piece == c.last.Piece {
				width = c.last.Symbols
			}
			n += symbols.CountIn(c.generation.First, c.generation.First+width)
		}
	}

	// Go through whichever list is shorter.
	if len(d.begun) < len(c.generation.Pieces) {
		for piece, symbols := range d.begun {
			count(piece, symbols)
		}
		return n
	}
	for _, piece := range c.generation.Pieces {
		count(piece, d.begun[piece])
	}
	return n
}
