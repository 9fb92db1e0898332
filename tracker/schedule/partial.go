package schedule

import (
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// partial is what a dish holds of its unfinished pieces. What it reports beyond the protocol's limits is forgotten,
// which only costs some air.
type partial struct {
	deficits     map[generation.Key]int
	begun        map[int]bitfield.Bitfield // the symbols on disk, by piece
	begunSymbols int                       // the bits that are set in all of begun
	begunLength  int                       // the bits in all of begun, set or not
}

// applyPartial applies a report's deficits and begun pieces. An empty entry removes the old one.
func (p *partial) applyPartial(r Report) {
	if r.Full || p.deficits == nil {
		*p = partial{deficits: map[generation.Key]int{}, begun: map[int]bitfield.Bitfield{}}
	}

	// The entries that are replaced go first, to make room.
	for key := range r.Deficits {
		delete(p.deficits, key)
	}
	for piece := range r.Begun {
		p.countBegun(p.begun[piece], -1)
		delete(p.begun, piece)
	}

	for key, deficit := range r.Deficits {
		if deficit > 0 && len(p.deficits) < announce.MaxDeficits {
			p.deficits[key] = deficit
		}
	}
	for piece, symbols := range r.Begun {
		fits := len(p.begun) < announce.MaxBegun && p.begunLength+symbols.Len() <= announce.MaxBegunSymbols
		if symbols.Len() > 0 && fits {
			p.begun[piece] = symbols
			p.countBegun(symbols, +1)
		}
	}
}

func (p *partial) countBegun(symbols bitfield.Bitfield, sign int) {
	p.begunSymbols += sign * symbols.Count()
	p.begunLength += sign * symbols.Len()
}
