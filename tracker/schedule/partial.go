package schedule

import (
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// partial is what a dish holds of the pieces that it lacks. What it reports
// past the limits is forgotten, which costs only air.
type partial struct {
	deficits     map[generation.Key]int
	begun        map[int]bitfield.Bitfield // the symbols on disk, by piece
	begunSymbols int                       // the members of all those
	begunLength  int                       // and their lengths
}

func (p *partial) update(r Report) {
	if r.Full || p.deficits == nil {
		*p = partial{deficits: map[generation.Key]int{}, begun: map[int]bitfield.Bitfield{}}
	}
	// Old entries go first, to make room.
	for key := range r.Deficits {
		delete(p.deficits, key)
	}
	for piece := range r.Begun {
		p.count(p.begun[piece], -1)
		delete(p.begun, piece)
	}
	for key, deficit := range r.Deficits {
		if deficit > 0 && len(p.deficits) < announce.MaxDeficits {
			p.deficits[key] = deficit
		}
	}
	for piece, symbols := range r.Begun {
		if symbols.Len() > 0 && len(p.begun) < announce.MaxBegun && p.begunLength+symbols.Len() <= announce.MaxBegunSymbols {
			p.begun[piece] = symbols
			p.count(symbols, +1)
		}
	}
}

func (p *partial) count(symbols bitfield.Bitfield, sign int) {
	p.begunSymbols += sign * symbols.Count()
	p.begunLength += sign * symbols.Len()
}
