package assembly

import (
	"iter"
	"slices"

	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/multicast/code"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// open is a generation in memory.
type open struct {
	generation.Generation
	tally
	key     generation.Key
	parts   []generation.Part // those that the decoder or the disk lacks
	decoder *code.Decoder
}

// tally says what a generation was made from.
type tally struct {
	symbols, fromPeers int
	mixed              bool // some were not source symbols, so one wrong piece can spoil the others
}

func (o *open) hear(s wire.Symbol) error {
	whole := len(s.Data) == o.SymbolSize
	switch id := int(s.ID); {
	case s.ID >= wire.FirstCombination && whole:
		o.decoder.AddCombination(uint32(s.ID), s.Data)
	case s.ID >= wire.FirstReserved && s.ID < wire.FirstCombination:
		return ErrReserved
	case s.ID >= wire.FirstSum && s.ID < wire.FirstSum+wire.SymbolID(o.Count) && whole:
		o.decoder.AddSum(id-int(wire.FirstSum), o.Count, s.Data)
	case s.ID < wire.SymbolID(o.K()) && len(s.Data) <= o.SymbolSize:
		o.decoder.AddSource(id, s.Data)
	default:
		return ErrSenseless
	}
	o.symbols++
	o.mixed = o.mixed || s.ID >= wire.FirstSum
	return nil
}

// load returns a generation with what is known of it already: the bytes on
// disk, and the zeros past the end of a piece.
func (a *Assembler) load(g generation.Generation, key generation.Key) *open {
	o := &open{Generation: g, key: key, decoder: new(code.Decoder)}
	if n := len(a.spare); n > 0 {
		o.decoder = a.spare[n-1]
		a.spare = a.spare[:n-1]
	}
	o.decoder.Reset(g.K(), g.SymbolSize)
	for part := range g.Parts(a.layout) {
		for i := part.Symbols; i < g.Count; i++ {
			o.decoder.AddSource(part.Index+i, nil)
		}
		o.parts = append(o.parts, part)
	}
	a.absorb(o)
	return o
}

func (a *Assembler) recycle(o *open) {
	if len(a.spare) < maxSpare {
		a.spare = append(a.spare, o.decoder)
	}
}

// absorb gives the decoder the symbols that only the disk has.
func (a *Assembler) absorb(o *open) {
	o.parts = slices.DeleteFunc(o.parts, func(part generation.Part) bool {
		var data []byte
		for i := range a.onDisk(part, o.SymbolSize) {
			if o.decoder.Known(part.Index + i) {
				continue
			}
			if data == nil {
				var err error
				data, err = a.read(o.Generation, part)
				if err != nil {
					a.suspects.Set(part.Piece) // the audit will find it gone, or report the disk
					return false
				}
			}
			o.decoder.AddSource(part.Index+i, data[i*o.SymbolSize:min((i+1)*o.SymbolSize, len(data))])
		}
		return !a.lacks(part)
	})
}

// known yields the runs of a part's symbols that the decoder has.
func (o *open) known(part generation.Part) iter.Seq2[int, int] {
	return func(yield func(from, to int) bool) {
		for from := 0; from < part.Symbols; from++ {
			to := from
			for to < part.Symbols && o.decoder.Known(part.Index+to) {
				to++
			}
			if to > from && !yield(from, to) {
				return
			}
			from = to
		}
	}
}

// harvest shelves the parts whose symbols are all there, as those of small
// pieces often are long before their generation is whole. With scraps it
// shelves every source symbol.
func (a *Assembler) harvest(o *open, scraps bool) (err error) {
	o.parts = slices.DeleteFunc(o.parts, func(part generation.Part) (whole bool) {
		for from, to := range o.known(part) {
			whole = to-from == part.Symbols
			if err != nil || !whole && !scraps {
				return false
			}
			data := o.decoder.Sources(part.Index+from, part.Index+to)
			skipped := from * o.SymbolSize
			err = a.put(o, part.Piece, part.Offset+int64(skipped), data[:min(len(data), part.Length-skipped)])
		}
		return whole
	})
	return err
}
