package dish

import (
	"slices"

	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/multicast/code"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// maxOpenBytes bounds the source symbols of the unfinished generations. Their
	// combinations can take as much again.
	maxOpenBytes = 24 << 20
	maxOpen      = 512
	maxSpare     = 4
)

// open is a generation that is heard in part.
type open struct {
	generation.Generation
	key     generation.Key
	parts   []generation.Part // those that are still wanted from it
	decoder *code.Decoder
}

func (o *open) bytes() int { return o.K() * o.SymbolSize }

// assembler turns symbols into pieces.
type assembler struct {
	*shelf
	symbolSize int
	open       []*open // the most recently heard last
	bytes      int
	spare      []*code.Decoder
	skip       generation.Key // the last generation that had nothing for us
}

func newAssembler(c Config, counts *Counts) *assembler {
	return &assembler{shelf: newShelf(c, counts), symbolSize: c.SymbolSize}
}

func (a *assembler) take(s wire.Symbol) error {
	o, err := a.find(s.Generation)
	if o == nil {
		return err
	}
	switch {
	case s.ID >= wire.FirstCombination && len(s.Data) == o.SymbolSize:
		o.decoder.AddCombination(uint32(s.ID), s.Data)
	case s.ID < wire.SymbolID(o.K()) && len(s.Data) <= o.SymbolSize:
		o.decoder.AddSource(int(s.ID), s.Data)
	case s.ID >= generation.MaxSymbols && s.ID < wire.FirstCombination:
		a.counts.Unknown++
	default:
		a.counts.Damaged++
	}
	if o.decoder.Solve() {
		return a.close(o)
	}
	return nil
}

// find returns the open generation for a descriptor, or nil if none is needed.
func (a *assembler) find(descriptor []byte) (*open, error) {
	for i, o := range slices.Backward(a.open) {
		if string(o.key) == string(descriptor) {
			a.open = append(slices.Delete(a.open, i, i+1), o)
			return o, nil
		}
	}
	if string(a.skip) == string(descriptor) {
		return nil, nil
	}
	a.skip = ""
	g, err := generation.Parse(descriptor)
	if err != nil || g.SymbolSize != a.symbolSize || !a.layout.Holds(g) {
		a.counts.Damaged++
		return nil, nil
	}
	o := &open{Generation: g, key: generation.Key(descriptor)}
	for part := range g.Parts(a.layout) {
		if a.lacks(part) {
			o.parts = append(o.parts, part)
		}
	}
	if len(o.parts) == 0 {
		a.skip = o.key
		return nil, nil
	}
	for len(a.open) > 0 && (len(a.open) >= maxOpen || a.bytes+o.bytes() > maxOpenBytes) {
		if err := a.close(a.open[0]); err != nil {
			return nil, err
		}
	}
	return o, a.begin(o)
}

// begin gives a generation its decoder, and tells that what is known already:
// the bytes on disk, and the zeros past the end of a piece.
func (a *assembler) begin(o *open) error {
	if n := len(a.spare); n > 0 {
		o.decoder, a.spare = a.spare[n-1], a.spare[:n-1]
	} else {
		o.decoder = new(code.Decoder)
	}
	o.decoder.Reset(o.K(), o.SymbolSize)
	a.open, a.bytes = append(a.open, o), a.bytes+o.bytes()
	for part := range o.Parts(a.layout) {
		known := part.Symbols
		if part.Length > 0 && !slices.Contains(o.parts, part) {
			slots := o.decoder.Sources(part.Index, part.Index+part.Symbols)
			clear(slots[part.Length:])
			if err := a.store.Read(part.Piece, part.Offset, slots[:part.Length]); err != nil {
				return err
			}
			for i := part.Index; i < part.Index+known; i++ {
				o.decoder.AddSource(i, o.decoder.Sources(i, i+1))
			}
		}
		for i := known; i < o.Count; i++ {
			o.decoder.AddSource(part.Index+i, nil)
		}
	}
	return nil
}

// harvest shelves the parts whose symbols are all there, as those of small
// pieces often are long before their generation is whole.
func (a *assembler) harvest(o *open) (err error) {
	o.parts = slices.DeleteFunc(o.parts, func(part generation.Part) bool {
		if err != nil {
			return false
		}
		if !a.lacks(part) {
			return true
		}
		for i := range part.Symbols {
			if !o.decoder.Known(part.Index + i) {
				return false
			}
		}
		err = a.put(o.key, part, o.decoder.Sources(part.Index, part.Index+part.Symbols)[:part.Length])
		return true
	})
	return err
}

func (a *assembler) close(o *open) error {
	err := a.harvest(o)
	a.open = slices.DeleteFunc(a.open, func(other *open) bool { return other == o })
	a.bytes -= o.bytes()
	if len(a.spare) < maxSpare {
		a.spare = append(a.spare, o.decoder)
	}
	return err
}

// tidy saves what it can of the generations that are not on the air now, and
// drops those that have nothing left to give.
func (a *assembler) tidy() error {
	for _, o := range slices.Clone(a.open) {
		err := a.harvest(o)
		if err == nil && len(o.parts) == 0 {
			err = a.close(o)
		}
		if err != nil {
			return err
		}
	}
	a.skip = ""
	a.forgetHeld()
	return nil
}

func (a *assembler) deficits() map[generation.Key]int {
	deficits := a.finished()
	for _, o := range a.open {
		deficits[o.key] = o.decoder.Deficit()
	}
	return deficits
}
