// Package ideal is a receiver whose code is perfect, so that it only has to count symbols. The
// simulator and the planner's tests put it under a beam. It imports only leaves.
package ideal

import (
	"slices"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// Burst is one transmission, worked out once for all who hear it.
type Burst struct {
	key                   generation.Key
	parts                 []generation.Part
	first                 int
	leading, combinations int
}

// NewBurst returns a generation's lead and so many combinations.
func NewBurst(l generation.Layout, g generation.Generation, lead generation.Lead, combinations int) *Burst {
	return &Burst{g.Key(), slices.Collect(g.Parts(l)), g.First, g.Leading(l, lead), combinations}
}

// Receiver hears one torrent.
type Receiver struct {
	Layout     generation.Layout
	SymbolSize int
	// Have is its owner's, who may add pieces from elsewhere, and should then call Solve.
	Have bitfield.Bitfield
	// Gain is given each piece that is decoded, and must add it to Have.
	Gain func(piece int)
	// Forgetful keeps nothing of a burst that was not enough by itself.
	Forgetful bool

	open  []opened
	begun map[int]bitfield.Bitfield // the symbols of unfinished pieces
}

// opened is a generation that has been heard in part.
type opened struct {
	*Burst
	symbols int // that were of use
}

// Hear takes a burst. Lost is asked how many of the n symbols that would be of use do not arrive.
func (r *Receiver) Hear(b *Burst, lost func(n int) int) {
	lacks := r.lacks(b)
	if lacks == 0 {
		return
	}
	o := opened{Burst: b}
	if i := slices.IndexFunc(r.open, func(other opened) bool { return other.key == b.key }); i >= 0 {
		o = r.take(i)
	}
	// Of a lead, only what it lacks is news.
	useful := min(b.leading, lacks-o.symbols) + b.combinations
	o.symbols += useful - lost(useful)
	if o.symbols >= lacks {
		r.shelve(b)
		r.Solve()
	} else if !r.Forgetful {
		r.open = append(r.open, o)
	}
}

// Solve decodes what the pieces that have come since allow.
func (r *Receiver) Solve() {
	for {
		i := slices.IndexFunc(r.open, func(o opened) bool { return o.symbols >= r.lacks(o.Burst) })
		if i < 0 {
			return
		}
		r.shelve(r.take(i).Burst)
	}
}

// Missed returns the symbols that would finish a piece, by themselves.
func (r *Receiver) Missed(piece int) int {
	symbols := r.Layout.Symbols(piece, r.SymbolSize) - r.begun[piece].Count()
	for _, o := range r.open {
		if len(o.parts) == 1 && o.parts[0].Piece == piece {
			symbols -= o.symbols
		}
	}
	return max(1, symbols)
}

// Unfinished returns what a report says of the work in hand: the symbols that each open
// generation needs, and those that each begun piece has.
func (r *Receiver) Unfinished() (deficits map[generation.Key]int, begun map[int]bitfield.Bitfield) {
	if len(r.open)+len(r.begun) == 0 {
		return nil, nil
	}
	deficits = map[generation.Key]int{}
	begun = map[int]bitfield.Bitfield{}
	for _, o := range r.open {
		deficits[o.key] = r.lacks(o.Burst) - o.symbols
	}
	for piece, symbols := range r.begun {
		if !r.Have.Has(piece) {
			begun[piece] = symbols.Clone()
		}
	}
	return deficits, begun
}

func (r *Receiver) take(i int) opened {
	o := r.open[i]
	r.open = slices.Delete(r.open, i, i+1)
	return o
}

// lacks returns the source symbols of a generation that are not in place.
func (r *Receiver) lacks(b *Burst) (n int) {
	for _, part := range b.parts {
		if r.Have.Has(part.Piece) {
			continue
		}
		n += part.Symbols
		if len(r.begun) > 0 {
			n -= r.begun[part.Piece].CountIn(b.first, b.first+part.Symbols)
		}
	}
	return n
}

// shelve puts a decoded generation's symbols in place.
func (r *Receiver) shelve(b *Burst) {
	for _, part := range b.parts {
		if r.Have.Has(part.Piece) {
			continue
		}
		if all := r.Layout.Symbols(part.Piece, r.SymbolSize); part.Symbols < all {
			if r.begun == nil {
				r.begun = map[int]bitfield.Bitfield{}
			}
			if r.begun[part.Piece].Len() == 0 {
				r.begun[part.Piece] = bitfield.New(all)
			}
			for i := range part.Symbols {
				r.begun[part.Piece].Set(b.first + i)
			}
			if r.begun[part.Piece].Count() < all {
				continue
			}
		}
		delete(r.begun, part.Piece)
		r.Gain(part.Piece)
	}
}
