package schedule

import (
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// reach is a flight's symbols, in a form that is quick to lay over each of many
// dishes' holdings.
type reach struct {
	*flight
	base    int               // its first piece
	pieces  bitfield.Bitfield // counted from there
	each    int               // the symbols of every piece but the last
	last    generation.Part
	leading int
}

func (f *flight) reach(layout generation.Layout) reach {
	g := f.generation
	r := reach{flight: f, base: g.Pieces[0], leading: g.Leading(layout, f.lead())}
	r.pieces = bitfield.New(g.Pieces[len(g.Pieces)-1] - r.base + 1)
	for part := range g.Parts(layout) {
		r.pieces.Set(part.Piece - r.base)
		r.each = max(r.each, part.Symbols)
		r.last = part
	}
	return r
}

// need returns how many of the symbols a dish still needs, and how many it lacks on disk.
func (r reach) need(d *Dish) (deficit, lacking int) {
	g := r.generation
	lacking = (len(g.Pieces) - d.have.CountAmong(r.base, r.pieces)) * r.each
	if !d.have.Has(r.last.Piece) {
		lacking -= r.each - r.last.Symbols
	}
	if lacking > 0 {
		lacking -= r.begun(d)
	}
	deficit = lacking
	if reported, ok := d.deficits[r.key]; ok {
		deficit = min(reported, lacking)
	}
	// A dish that lacks both pieces of a sum keeps it, and gets the rest later.
	later := max(0, lacking-r.leading)
	return deficit - later, lacking - later
}

// begun returns the symbols that a dish has on disk in pieces that it has not finished.
func (r reach) begun(d *Dish) (n int) {
	count := func(piece int, symbols bitfield.Bitfield) {
		if r.pieces.Has(piece-r.base) && !d.have.Has(piece) {
			width := r.each
			if piece == r.last.Piece {
				width = r.last.Symbols
			}
			n += symbols.CountIn(r.generation.First, r.generation.First+width)
		}
	}
	if len(d.begun) < len(r.generation.Pieces) {
		for piece, symbols := range d.begun {
			count(piece, symbols)
		}
		return n
	}
	for _, piece := range r.generation.Pieces {
		count(piece, d.begun[piece])
	}
	return n
}
