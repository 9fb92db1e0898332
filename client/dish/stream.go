package dish

import (
	"slices"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// Config says which stream to listen for, and where to put it.
type Config struct {
	Channel   announce.Channel
	Wanted    bitfield.Bitfield // as long as the torrent
	Assembler *assembly.Assembler
	Roster    func(wire.Seq, wire.Roster) // it must not wait for the dish
}

// State is a dish at one moment.
type State struct {
	Signal
	Symbols  uint64            // of the stream, so far
	Plan     wire.Seq          // the frame that held the latest plan; 0 if none has come
	Waiting  bool              // for the start time
	Promised bitfield.Bitfield // empty while the dish is deaf or the promises are overdue
}

// Dish listens to one torrent's stream.
type Dish struct {
	*Tap
	stream Config
	choosy bool // not every piece is wanted

	// Only the tap's goroutine uses these.
	judged generation.Key // the last generation that was, if choosy
	useful bool

	mu       sync.Mutex
	symbols  uint64
	promised bitfield.Bitfield
	planSeq  wire.Seq
	lull     time.Duration
	waiting  bool
	lastSign time.Time // of life in the stream: a symbol, or a promise after none
}

// Dish starts to listen. The caller must close it.
func (m *Mast) Dish(c Config) (*Dish, error) {
	d := &Dish{stream: c, choosy: c.Wanted.Count() < c.Wanted.Len(), promised: bitfield.New(c.Wanted.Len())}
	var err error
	d.Tap, err = m.Tap(c.Channel, d.hear)
	return d, err
}

// State returns the dish's state. The assembler has had at least the symbols that it accounts for.
func (d *Dish) State() State {
	signal, listened := d.signal(time.Now())
	d.mu.Lock()
	defer d.mu.Unlock()
	s := State{Signal: signal, Symbols: d.symbols, Plan: d.planSeq, Waiting: d.waiting}
	if s.Hearing && !d.overdueLocked(listened) {
		s.Promised = d.promised.Clone()
	}
	return s
}

func (d *Dish) overdueLocked(now time.Time) bool { return now.Sub(d.lastSign) > d.lull }

// wants reports whether a generation has a wanted piece.
func (d *Dish) wants(descriptor []byte) bool {
	if d.choosy && string(d.judged) != string(descriptor) {
		g, _ := generation.Parse(descriptor) // a broken one has no pieces
		d.judged = generation.Key(descriptor)
		d.useful = slices.ContainsFunc(g.Pieces, d.stream.Wanted.Has)
	}
	return !d.choosy || d.useful
}

func (d *Dish) hear(now time.Time, f wire.Frame) error {
	c := d.stream
	if wire.StreamOf(f.Body) != wire.Stream(c.Channel.Stream) {
		return nil
	}
	switch f.Kind {
	case wire.KindSymbol:
		s, err := wire.ParseSymbol(f.Body)
		if err != nil {
			return err
		}
		defer d.countSymbol(now)
		if !d.wants(s.Generation) {
			return nil
		}
		return c.Assembler.Hear(s, c.Channel.SymbolSize)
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

func (d *Dish) countSymbol(now time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lastSign = now
	d.symbols++
}

func (d *Dish) takePlan(now time.Time, seq wire.Seq, p wire.Plan) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.promised.Count() == 0 || p.Waiting {
		d.lastSign = now
	}
	d.planSeq = seq
	d.lull = p.Lull
	d.waiting = p.Waiting
	for piece := p.First; piece < min(p.First+p.Promised.Len(), d.promised.Len()); piece++ {
		if p.Promised.Has(piece - p.First) {
			d.promised.Set(piece)
		} else {
			d.promised.Clear(piece)
		}
	}
}
