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

// flight is a generation from the time it is first sent until no repair is worth sending.
type flight struct {
	generation generation.Generation
	key        generation.Key
	batch      *batch
	rounds     int

	awaiting bool // it is sent, and its reports are due
	end      uint64
	sent     time.Time
	answered time.Time // when the first dish had heard past end
	ripe     bool      // enough reports are in to judge a repair
	closing  bool      // no more reports will be waited for
}

// Sent notes that a transmission's last frame, numbered end, has left.
func (tr Transmission) Sent(now time.Time, end uint64) {
	if f := tr.flight; f != nil {
		f.awaiting = true
		f.end = end
		f.sent = now
		f.answered = time.Time{}
	}
}

// Failed notes that one of a transmission's pieces could not be read. That one
// is neither promised nor sent until Supply names it.
func (tr Transmission) Failed(piece int) {
	t := tr.Torrent
	t.recount(piece, func() { t.unusable.Set(piece) })
	if tr.flight != nil {
		t.abandon(tr.flight.batch)
		t.land(tr.flight)
	}
}

func (t *Torrent) advance(now time.Time) {
	slowest := uint64(math.MaxUint64)
	fastest := uint64(0)
	for _, d := range slices.Backward(t.dishes) { // Leave shortens the slice behind us
		if d.fruitless() {
			d.stalled = true
			d.count(false)
		}
		if now.After(d.due) {
			d.Leave()
		} else if d.counted {
			slowest = min(slowest, d.heard)
			fastest = max(fastest, d.heard)
		}
	}
	t.judgeBands(now)
	interval := t.beam.ReportGap()
	for _, f := range t.flights {
		if !f.awaiting {
			continue
		}
		if f.answered.IsZero() && fastest >= f.end {
			f.answered = now
		}
		// One round for all is cheapest, but a laggard must not hold up the others.
		if !f.closing && slowest >= f.end {
			t.answerTime += (min(now.Sub(f.sent), 3*interval+minAnswerTime) - t.answerTime) / 8
		}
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
		f.ripe = false
		if f.closing {
			t.land(f)
		}
	}
	return Transmission{}, false
}

// launch sizes a flight's next transmission from the reports that are current.
func (t *Torrent) launch(f *flight, now time.Time) (Transmission, bool) {
	var needs []need
	reach := f.reach(t.layout)
	for _, d := range t.dishes {
		if d.counted && d.heard >= f.end {
			if deficit, lacking := reach.need(d); deficit > 0 {
				needs = append(needs, need{dish: d, deficit: deficit, saves: lacking, loss: d.loss})
			}
		}
	}
	terms := market{threshold: t.floor(), rival: t.waiting(), first: f.rounds == 0, final: t.nearlyDone()}
	if f.batch.form != plainForm {
		terms.rival = 0 // coding was chosen at the threshold's price, and a dish needs every stripe
	}
	served := terms.serve(needs)
	if len(served) == 0 {
		return Transmission{}, false
	}
	symbols := served[len(served)-1].cost
	tr := Transmission{Torrent: t, Generation: f.generation, Combinations: symbols, symbols: symbols, flight: f}
	// A lead spares a dish that has nothing from decoding. Where all have
	// something, only combinations are new to each.
	if slices.ContainsFunc(served, func(n need) bool { return n.deficit == reach.leading }) {
		tr.Lead = f.lead()
		tr.Combinations = symbols - reach.leading
	}
	for _, n := range served {
		n.dish.charge(now, n.deficit)
	}
	if f.batch.form == topUpForm && terms.first {
		for _, n := range needs[len(served):] {
			n.dish.passedOver++
		}
	}
	f.rounds++
	f.awaiting = false
	f.ripe = false
	f.closing = false
	return tr, true
}

func (f *flight) lead() generation.Lead {
	if f.batch.form == xorForm && len(f.generation.Pieces) > 1 {
		return generation.Sums
	}
	return generation.Sources
}
