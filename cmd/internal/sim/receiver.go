package sim

import (
	"math"
	"slices"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/tracker/schedule"
)

// receiver is a dish with an ideal code, reduced to counting symbols.
type receiver struct {
	beam           *beam
	dish           *schedule.Dish
	report         event
	reported, over bool
	open           []opened
	begun          map[int]bitfield.Bitfield // the symbols of unfinished pieces
	told           bitfield.Bitfield         // to the paper's tracker
}

// opened is a generation that has been heard in part.
type opened struct {
	key     generation.Key
	parts   []generation.Part
	first   int
	symbols int
}

func (s *site) lacks(parts []generation.Part, first int) (n int) {
	for _, part := range parts {
		if s.have.Has(part.Piece) {
			continue
		}
		if n += part.Symbols; len(s.begun) > 0 {
			n -= s.begun[part.Piece].CountIn(first, first+part.Symbols)
		}
	}
	return n
}

// missed returns the bytes that would finish a piece.
func (s *site) missed(w *world, piece int) float64 {
	symbols := w.layout.Symbols(piece, s.beam.symbol) - s.begun[piece].Count()
	for _, o := range s.open {
		if len(o.parts) == 1 && o.parts[0].Piece == piece {
			symbols -= o.symbols
		}
	}
	return float64(max(1, symbols) * s.beam.symbol)
}

// lost draws how many of n frames are lost.
func (w *world) lost(n int) (lost int) {
	p := float64(w.loss)
	if mean := float64(n) * p; mean > 30 {
		return max(0, min(n, int(math.Round(mean+w.random.NormFloat64()*math.Sqrt(mean*(1-p))))))
	}
	chance := math.Pow(1-p, float64(n))
	for u := w.random.Float64(); u > chance && lost < n; lost++ {
		u, chance = u-chance, chance*float64(n-lost)/float64(lost+1)*p/(1-p)
	}
	return lost
}

func (w *world) hear(s *site, o opened, leading, combinations int) {
	lacks := s.lacks(o.parts, o.first)
	if lacks == 0 {
		return
	}
	i := slices.IndexFunc(s.open, func(other opened) bool { return other.key == o.key })
	if i >= 0 {
		o = s.open[i]
		s.open = slices.Delete(s.open, i, i+1)
	}
	// Of a lead, only what the site lacks is news.
	useful := min(leading, lacks-o.symbols) + combinations
	if o.symbols += useful - w.lost(useful); o.symbols >= lacks {
		w.shelve(s, o)
		w.solve(s)
	} else if s.beam.paper == nil {
		s.open = append(s.open, o)
	}
}

// solve decodes what the pieces that have come since allow.
func (w *world) solve(s *site) {
	for {
		i := slices.IndexFunc(s.open, func(o opened) bool { return o.symbols >= s.lacks(o.parts, o.first) })
		if i < 0 {
			return
		}
		o := s.open[i]
		s.open = slices.Delete(s.open, i, i+1)
		w.shelve(s, o)
	}
}

func (w *world) shelve(s *site, o opened) {
	for _, part := range o.parts {
		if s.have.Has(part.Piece) {
			continue
		}
		if all := w.layout.Symbols(part.Piece, s.beam.symbol); part.Symbols < all {
			if s.begun == nil {
				s.begun = map[int]bitfield.Bitfield{}
			}
			if s.begun[part.Piece].Len() == 0 {
				s.begun[part.Piece] = bitfield.New(all)
			}
			for i := range part.Symbols {
				s.begun[part.Piece].Set(o.first + i)
			}
			if s.begun[part.Piece].Count() < all {
				continue
			}
		}
		delete(s.begun, part.Piece)
		w.gain(s, part.Piece)
	}
}
