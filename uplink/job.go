package uplink

import (
	"slices"

	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/multicast/code"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// Job is one transmission of a generation.
type Job struct {
	Stream       wire.Stream
	Seal         *wire.Seal // nil for a stream in the clear
	Layout       generation.Layout
	Source       generation.Source
	Generation   generation.Generation
	Lead         generation.Lead
	Combinations int
	// Done is called, for one job after another, with the number of the job's last
	// frame, or with the error that kept its data from being read.
	Done func(last wire.Seq, err error)
}

// ending is a call of a job's Done.
type ending struct {
	done func(wire.Seq, error)
	last wire.Seq
	err  error
}

// Bytes returns about what the job takes on the wire.
func (j Job) Bytes() int64 {
	frames := j.Generation.Leading(j.Layout, j.Lead) + j.Combinations
	return int64(frames) * int64(wire.MaxFrame(j.Generation.SymbolSize)+wire.LinkOverhead)
}

// encoder yields a job's symbols one at a time.
type encoder struct {
	Job
	queued       int64 // its share of the backlog
	err          error
	descriptor   []byte
	data         []byte
	lead         []wire.Symbol // still to be sent; a sum has no data yet
	coefficients []byte
	combination  []byte
}

// load starts a job, reusing the buffers of the last.
func (e *encoder) load(j Job) {
	g := j.Generation
	e.Job, e.queued, e.lead = j, j.Bytes(), nil
	e.descriptor = g.Append(e.descriptor[:0])
	e.coefficients = resize(e.coefficients, g.K())
	e.combination = resize(e.combination, g.SymbolSize)
	e.data, e.err = g.Read(j.Layout, j.Source, e.data)
	switch {
	case e.err != nil:
		e.Combinations = 0
	case j.Lead == generation.Sums:
		for i := range g.Leading(j.Layout, j.Lead) {
			e.lead = append(e.lead, e.symbol(wire.FirstSum+wire.SymbolID(i), nil))
		}
	case j.Lead == generation.Sources:
		for part := range g.Parts(j.Layout) {
			id := wire.SymbolID(part.Index)
			for symbol := range slices.Chunk(e.data[part.Index*g.SymbolSize:][:part.Length], g.SymbolSize) {
				e.lead = append(e.lead, e.symbol(id, symbol))
				id++
			}
		}
	}
}

func resize(b []byte, n int) []byte { return slices.Grow(b[:0], n)[:n] }

func (e *encoder) symbol(id wire.SymbolID, data []byte) wire.Symbol {
	return wire.Symbol{Stream: e.Stream, ID: id, Generation: e.descriptor, Data: data}
}

func (e *encoder) finished() bool { return len(e.lead)+e.Combinations == 0 }

// next returns the symbol for frame seq. Seeding a combination with the frame's
// number makes every one fresh, with nothing to remember.
func (e *encoder) next(seq wire.Seq) wire.Symbol {
	id := wire.FirstCombination | wire.SymbolID(seq)
	if len(e.lead) == 0 {
		e.Combinations--
		code.Coefficients(e.coefficients, uint32(id))
	} else {
		s := e.lead[0]
		e.lead = e.lead[1:]
		id = s.ID
		if id < wire.FirstSum {
			return s
		}
		code.SumCoefficients(e.coefficients, int(id-wire.FirstSum), e.Generation.Count)
	}
	code.Combine(e.combination, e.coefficients, e.data)
	return e.symbol(id, e.combination)
}
