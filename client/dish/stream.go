package dish

import (
	"time"

	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// Config says which stream to listen for, and where to put it.
type Config struct {
	Stream     wire.Stream
	Seal       *wire.Seal // nil for a stream in the clear
	SymbolSize int
	Pieces     int // in the torrent
	Assembler  *assembly.Assembler
	Roster     func(wire.Seq, wire.Roster) // it must not wait for the dish
}

// State is a dish at one moment.
type State struct {
	Signal
	Symbols  uint64            // of the stream, so far
	Plan     wire.Seq          // the frame that held the latest plan; 0 if none has come
	Waiting  bool              // for the start time
	Promised bitfield.Bitfield // empty while the dish is deaf or the promises are overdue
}

// Dish is a tuner that listens to one torrent's stream.
type Dish struct {
	*Tuner
	stream Config

	// The tuner's lock guards these.
	opened   []byte
	symbols  uint64
	promised bitfield.Bitfield
	planSeq  wire.Seq
	lull     time.Duration
	waiting  bool
	lastSign time.Time // of life in the stream: a symbol, or a promise after none
}

// New returns a dish that hears nothing until Run.
func New(beam Beam, c Config) *Dish {
	d := &Dish{stream: c, promised: bitfield.New(c.Pieces)}
	d.Tuner = NewTuner(beam, wire.MaxFrame(c.SymbolSize+wire.SealRoom), d.hear) // other streams may lack a seal
	return d
}

// State returns the dish's state. The assembler has had at least the symbols that it accounts for.
func (d *Dish) State() State {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	s := State{Signal: d.signal(now), Symbols: d.symbols, Plan: d.planSeq, Waiting: d.waiting}
	if s.Hearing && !d.overdue(now) {
		s.Promised = d.promised.Clone()
	}
	return s
}

func (d *Dish) overdue(now time.Time) bool { return now.Sub(d.lastSign) > d.lull }

func (d *Dish) hear(now time.Time, f wire.Frame) (err error) {
	c := d.stream
	if !f.Kind.Known() {
		return ErrUnknown
	}
	if wire.StreamOf(f.Body) != c.Stream {
		return nil
	}
	if f.Kind.Sealed() != (c.Seal != nil) {
		return wire.ErrSealed
	}
	if c.Seal != nil {
		if f, err = c.Seal.Open(f, &d.opened); err != nil || wire.StreamOf(f.Body) != c.Stream {
			return err
		}
	}
	switch f.Kind {
	case wire.KindSymbol:
		s, err := wire.ParseSymbol(f.Body)
		if err != nil {
			return err
		}
		d.lastSign, d.symbols = now, d.symbols+1
		return c.Assembler.Hear(s, c.SymbolSize)
	case wire.KindPlan:
		plan, err := wire.ParsePlan(f.Body)
		if err == nil {
			d.takePlan(now, f.Seq, plan)
		}
		return err
	case wire.KindRoster:
		roster, err := wire.ParseRoster(f.Body)
		if err == nil {
			c.Roster(f.Seq, roster)
		}
		return err
	}
	return nil
}

func (d *Dish) takePlan(now time.Time, seq wire.Seq, p wire.Plan) {
	if d.promised.Count() == 0 || p.Waiting {
		d.lastSign = now
	}
	d.planSeq, d.lull, d.waiting = seq, p.Lull, p.Waiting
	for piece := p.First; piece < min(p.First+p.Promised.Len(), d.promised.Len()); piece++ {
		if p.Promised.Has(piece - p.First) {
			d.promised.Set(piece)
		} else {
			d.promised.Clear(piece)
		}
	}
}
