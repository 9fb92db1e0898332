package uplink

import (
	"slices"

	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/multicast/code"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// Source is where the uplink reads a torrent's pieces.
type Source interface {
	Read(piece int, offset int64, p []byte) error
}

// Job is one transmission of a generation.
type Job struct {
	Stream       wire.Stream
	Layout       generation.Layout
	Source       Source
	Generation   generation.Generation
	Sources      bool // send the source symbols first
	Combinations int
	// Done is called on the uplink's goroutine with the number of the job's last
	// frame, or with the error that kept its data from being read.
	Done func(last wire.Seq, err error)
}

// bytes returns about what the job takes on the wire.
func (j Job) bytes() int64 {
	frames := j.Combinations
	if j.Sources {
		frames += j.Generation.K()
	}
	return int64(frames) * int64(wire.MaxFrame(j.Generation.SymbolSize)+wire.LinkOverhead)
}

// encoder yields a job's symbols one at a time.
type encoder struct {
	Job
	queued       int64 // its share of the backlog
	err          error
	descriptor   []byte
	data         []byte
	sources      []wire.Symbol // still to be sent
	coefficients []byte
	combination  []byte
}

// load starts a job, reusing the buffers of the last.
func (e *encoder) load(j Job) {
	g := j.Generation
	e.Job, e.queued, e.err, e.sources = j, j.bytes(), nil, nil
	e.descriptor = g.Append(e.descriptor[:0])
	e.data = resize(e.data, g.K()*g.SymbolSize)
	e.coefficients = resize(e.coefficients, g.K())
	e.combination = resize(e.combination, g.SymbolSize)
	clear(e.data)
	for part := range g.Parts(j.Layout) {
		if part.Length == 0 {
			continue
		}
		data := e.data[part.Index*g.SymbolSize:][:part.Length]
		if e.err = j.Source.Read(part.Piece, part.Offset, data); e.err != nil {
			e.sources, e.Combinations = nil, 0
			return
		}
		if j.Sources {
			id := wire.SymbolID(part.Index)
			for symbol := range slices.Chunk(data, g.SymbolSize) {
				e.sources = append(e.sources, e.symbol(id, symbol))
				id++
			}
		}
	}
}

func resize(b []byte, n int) []byte { return slices.Grow(b[:0], n)[:n] }

func (e *encoder) symbol(id wire.SymbolID, data []byte) wire.Symbol {
	return wire.Symbol{Stream: e.Stream, ID: id, Generation: e.descriptor, Data: data}
}

func (e *encoder) finished() bool { return len(e.sources)+e.Combinations == 0 }

// next returns the symbol for frame seq. Seeding a combination with the frame's
// number makes every one fresh, with nothing to remember.
func (e *encoder) next(seq wire.Seq) wire.Symbol {
	if len(e.sources) > 0 {
		s := e.sources[0]
		e.sources = e.sources[1:]
		return s
	}
	e.Combinations--
	id := wire.FirstCombination | wire.SymbolID(seq)
	code.Coefficients(e.coefficients, uint32(id))
	code.Combine(e.combination, e.coefficients, e.data)
	return e.symbol(id, e.combination)
}
