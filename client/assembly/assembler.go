// Package assembly turns symbols into verified pieces, whether they come from
// the sky or from peers, with the help of all that is on disk already. It
// imports multicast, the client's storage and the leaves.
package assembly

import (
	"cmp"
	"errors"
	"slices"
	"sync"

	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/multicast/code"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// MaxOpenBytes bounds the source symbols of the generations in memory. Their
	// combinations can take as much again.
	MaxOpenBytes = 24 << 20
	maxOpen      = 512
	maxSpare     = 4
)

// The verdicts of Hear on a symbol that it cannot use.
var (
	ErrSenseless = errors.New("the symbol does not fit the torrent")
	ErrReserved  = errors.New("the symbol is of a later version")
)

// Config says what to assemble and where to put it.
type Config struct {
	Layout    generation.Layout
	Store     *storage.Store
	OpenBytes int // zero for MaxOpenBytes
	// Piece is told of each piece that is completed, and of the share of it that
	// peers gave. It must not call the Assembler.
	Piece func(piece int, fromPeers float64)
}

// Assembler holds a download's unfinished work. It is safe for concurrent use.
type Assembler struct {
	mu sync.Mutex
	*shelf
	open         []*open // the most recently used last
	bytes, limit int
	parked       lot
	spare        []*code.Decoder
	skip         generation.Key // the last generation that had nothing for us
	readAhead
}

// New returns an assembler with nothing begun.
func New(c Config) *Assembler {
	limit := cmp.Or(c.OpenBytes, MaxOpenBytes)
	return &Assembler{shelf: newShelf(c), limit: limit, parked: lot{limit: limit / parkedShare}}
}

// Hear takes a symbol from a sky whose symbols have the given size. Any error
// but ErrSenseless and ErrReserved is the disk's.
func (a *Assembler) Hear(s wire.Symbol, symbolSize int) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	o := a.touch(s.Generation)
	if o == nil {
		if string(a.skip) == string(s.Generation) && a.skip != "" {
			return nil
		}
		g, err := generation.Parse(s.Generation)
		if err != nil || g.SymbolSize != symbolSize || !a.layout.Holds(g) {
			return ErrSenseless
		}
		o, err = a.begin(g, generation.Key(s.Generation))
		if o == nil {
			a.skip = generation.Key(s.Generation)
			return err
		}
	}
	if err := o.hear(s); err != nil {
		return err
	}
	return a.solve(o)
}

// touch returns the open generation with a descriptor, if any, and makes it the newest.
func (a *Assembler) touch(descriptor []byte) *open {
	for i, o := range slices.Backward(a.open) {
		if string(o.key) == string(descriptor) {
			if i < len(a.open)-1 {
				a.open = append(slices.Delete(a.open, i, i+1), o)
			}
			return o
		}
	}
	return nil
}

// begin opens a generation, or returns nil if nothing is needed from it.
func (a *Assembler) begin(g generation.Generation, key generation.Key) (*open, error) {
	saved := a.parked.take(key)
	if a.missing(g) == 0 {
		return nil, nil
	}
	for len(a.open) > 0 && (len(a.open) >= maxOpen || a.bytes+g.Bytes() > a.limit) {
		if err := a.park(a.open[0]); err != nil {
			return nil, err
		}
	}
	o := a.load(g, key)
	if saved != nil {
		o.tally = saved.tally
		for _, row := range saved.rows {
			o.decoder.AddRecoded(row.Coefficients, row.Symbol)
		}
	}
	a.open, a.bytes = append(a.open, o), a.bytes+g.Bytes()
	return o, nil
}

// solve closes a generation if it has enough symbols, and follows the chain:
// each piece that it yields may solve another, or discredit it.
func (a *Assembler) solve(o *open) error {
	if o.decoder.Solve() {
		err := a.harvest(o, false)
		a.close(o)
		if err != nil {
			return err
		}
	}
	return a.follow()
}

func (a *Assembler) follow() error {
	for len(a.settled) > 0 {
		piece := a.settled[0]
		a.settled = a.settled[1:]
		if !a.store.Has(piece) {
			a.discard(piece)
			continue
		}
		for _, o := range slices.Clone(a.open) {
			if o.Holds(piece) {
				if err := a.review(o); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// review gives a generation what the disk has gained, saves the parts that it
// has whole, and closes it if it has nothing left to give.
func (a *Assembler) review(o *open) error {
	a.absorb(o)
	o.decoder.Solve()
	err := a.harvest(o, false)
	if !slices.ContainsFunc(o.parts, a.lacks) {
		a.close(o)
	}
	return err
}

// discard drops the generations that may hold wrong bytes of a piece.
func (a *Assembler) discard(piece int) {
	for _, o := range slices.Clone(a.open) {
		if o.Holds(piece) {
			a.close(o)
		}
	}
	a.parked.drop(func(p *parked) bool { return p.Holds(piece) })
	delete(a.windows, piece)
	a.skip = ""
}

func (a *Assembler) close(o *open) {
	a.open = slices.DeleteFunc(a.open, func(other *open) bool { return other == o })
	a.bytes -= o.Bytes()
	a.recycle(o)
}

// Tidy catches up with pieces that came another way. Call it a few times a second.
func (a *Assembler) Tidy() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.skip = ""
	a.forgetHeld()
	a.sweep()
	for _, o := range slices.Clone(a.open) {
		if err := a.review(o); err != nil {
			return err
		}
	}
	if err := a.unpark(); err != nil {
		return err
	}
	return a.follow()
}

// Unfinished is a generation of which some symbols are held in memory.
type Unfinished struct {
	generation.Generation
	Key     generation.Key
	Deficit int
}

// Unfinished returns those generations, the least recently used first.
func (a *Assembler) Unfinished() []Unfinished {
	a.mu.Lock()
	defer a.mu.Unlock()
	all := make([]Unfinished, 0, len(a.parked.all)+len(a.open))
	for _, p := range a.parked.all {
		all = append(all, Unfinished{p.Generation, p.key, p.deficit})
	}
	for _, o := range a.open {
		all = append(all, Unfinished{o.Generation, o.key, o.decoder.Deficit()})
	}
	return all
}

// Begun returns the unfinished pieces of which some bytes are on disk.
func (a *Assembler) Begun() bitfield.Bitfield {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.begun.Clone()
}

// Spoiled returns the pieces that have failed their hash, and the number of failures.
func (a *Assembler) Spoiled() (bitfield.Bitfield, int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.spoiled.Clone(), a.Failures()
}

// Failures returns how often a piece has failed its hash. Unlike the other methods, it never waits for the disk.
func (a *Assembler) Failures() int { return int(a.failures.Load()) }
