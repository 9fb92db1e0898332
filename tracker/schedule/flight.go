package schedule

import (
	"math"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/generation"
)

const (
	// maxRounds bounds the repairs of one flight.
	maxRounds = 16
	// maxRepairPrice caps what a repair must save to go ahead of fresh data, so
	// that however large the crowd, one site's few symbols are still sent.
	maxRepairPrice = 8
	// maxAnswerTime is the longest wait for any dish to hear of a transmission,
	// on top of the report interval.
	maxAnswerTime = 5 * time.Second
)

// flight is a generation from the time it is chosen until no repair is worth
// sending. Its pieces stay promised, and are not chosen again, for that long.
type flight struct {
	generation generation.Generation
	key        generation.Key
	group      int
	rounds     int
	symbols    int // in its latest transmission

	awaiting bool // it is sent, and its reports are due
	end      uint64
	sent     time.Time
	answered time.Time // when the first dish had heard past end
	ripe     bool      // enough reports are in to judge a repair
	closing  bool      // no more reports will be waited for
}

// Sent notes that a transmission's last frame, numbered end, has left.
func (tr Transmission) Sent(now time.Time, end uint64) {
	f := tr.flight
	f.awaiting, f.end, f.sent, f.answered = true, end, now, time.Time{}
}

// Failed notes that a transmission's data could not be read. Its pieces are
// neither promised nor sent again.
func (tr Transmission) Failed() {
	t := tr.Torrent
	for _, piece := range tr.Generation.Pieces {
		t.recount(piece, func() { t.unusable.Set(piece) })
	}
	t.land(tr.flight)
}

func (t *Torrent) land(f *flight) {
	t.flights = slices.DeleteFunc(t.flights, func(other *flight) bool { return other == f })
	t.groups[f.group].flights--
	t.stale = true
}

func (t *Torrent) advance(now time.Time) {
	slowest, fastest := uint64(math.MaxUint64), uint64(0)
	for _, d := range slices.Backward(t.dishes) { // Leave shortens the slice behind us
		if d.fruitless(now) {
			d.stalled = true
			d.count(false)
		}
		if now.After(d.due) {
			d.Leave()
		} else if d.counted {
			slowest, fastest = min(slowest, d.last.Heard), max(fastest, d.last.Heard)
		}
	}
	interval := t.beam.reportInterval()
	for _, f := range t.flights {
		if !f.awaiting {
			continue
		}
		if f.answered.IsZero() && fastest >= f.end {
			f.answered = now
		}
		// One round for all is cheapest, but a laggard must not hold up the others.
		f.closing = slowest >= f.end || now.Sub(f.sent) > maxAnswerTime+2*interval
		f.ripe = f.closing || !f.answered.IsZero() && now.Sub(f.answered) > 3*interval
	}
}

// repair returns the first repair that is worth its air, and lands the flights
// before it that need none.
func (t *Torrent) repair(now time.Time) (Transmission, bool) {
	for _, f := range slices.Clone(t.flights) {
		if !f.ripe {
			continue
		}
		if f.rounds <= maxRounds {
			if tr, ok := t.launch(f, now); ok {
				return tr, true
			}
		}
		if f.ripe = false; f.closing {
			t.land(f)
		}
	}
	return Transmission{}, false
}

// launch sizes a flight's next transmission from the reports that are current.
func (t *Torrent) launch(f *flight, now time.Time) (Transmission, bool) {
	var needs []need
	for _, d := range t.dishes {
		if d.counted && d.last.Heard >= f.end {
			if deficit, lacking := d.need(f); deficit > 0 {
				needs = append(needs, need{dish: d, deficit: deficit, saves: lacking, loss: d.last.Loss})
			}
		}
	}
	terms := terms{threshold: t.beam.threshold, rival: t.waiting(), first: f.rounds == 0, final: t.nearlyDone()}
	served := terms.serve(needs)
	if len(served) == 0 {
		return Transmission{}, false
	}
	tr := Transmission{Torrent: t, Generation: f.generation, flight: f}
	f.symbols = served[len(served)-1].cost
	sources := 0
	for part := range f.generation.Parts(t.layout) {
		sources += part.Symbols
	}
	// Source symbols spare a dish that has nothing from decoding. Where all have
	// something, only combinations are new to each.
	tr.Sources = slices.ContainsFunc(served, func(n need) bool { return n.deficit == sources })
	if tr.Combinations = f.symbols; tr.Sources {
		tr.Combinations -= sources
	}
	for _, n := range needs {
		n.dish.charge(now, min(f.symbols, n.deficit))
	}
	f.rounds++
	f.awaiting, f.ripe, f.closing = false, false, false
	return tr, true
}
