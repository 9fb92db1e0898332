package schedule

import (
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/generation"
)

// form is the way in which a batch carries its pieces.
type form int

const (
	plainForm form = iota // one group's symbols
	xorForm               // pieces alone, and sums of two
	topUpForm             // combinations of stripes across a band
)

// batch is pieces that were chosen together. They stay promised, and are not
// chosen again, until its last flight has landed.
type batch struct {
	form    form
	pieces  []int
	demand  int                     // the greatest lack among them, when they were chosen
	worth   int                     // the dishes that each symbol helps
	waiting []generation.Generation // not yet begun
	symbols int                     // about what each of those will take on the air
	flights int
}

func (t *Torrent) idle(piece int) bool { return !t.chosen.Has(piece) && !t.unusable.Has(piece) }

func (t *Torrent) allIdle(from, to int) bool {
	return t.chosen.CountIn(from, to)+t.unusable.CountIn(from, to) == 0
}

// open makes a batch of a group, or of its whole band if coding pays there.
func (t *Torrent) open(g int, now time.Time) {
	pieces, demand := t.wantedIn(g)
	if len(pieces) == 0 {
		return
	}
	// Coding gains nothing on pieces that every dish lacks.
	var b *batch
	if band := t.bandOf(pieces[0]); band.coded && slices.ContainsFunc(pieces, func(piece int) bool { return t.lack[piece] < t.counted }) {
		b = t.judge(band)
		if b == nil {
			pieces, demand = t.wantedIn(g)
		}
	}
	if b == nil {
		if len(pieces) == 0 {
			return
		}
		b = &batch{form: plainForm, pieces: pieces, waiting: t.layout.Cut(pieces, t.symbolSize), symbols: generation.Most(t.symbolSize)}
	}
	b.demand, b.worth, t.sending = int(demand), max(b.worth, int(demand)), b
	for _, piece := range b.pieces {
		t.chosen.Set(piece)
		t.groups[piece/t.groupSize].lastSent, t.bandOf(piece).changed = now, true
	}
	if b.form != plainForm {
		t.sort(now)
	}
}

// begin makes a flight of the next generation of the batch being sent.
func (t *Torrent) begin() *flight {
	b := t.sending
	f := &flight{batch: b, generation: b.waiting[0], key: b.waiting[0].Key()}
	b.waiting = b.waiting[1:]
	if len(b.waiting) == 0 {
		t.sending = nil
	}
	b.flights++
	t.flights = append(t.flights, f)
	return f
}

func (t *Torrent) land(f *flight) {
	t.flights = slices.DeleteFunc(t.flights, func(other *flight) bool { return other == f })
	b := f.batch
	b.flights--
	if b.flights > 0 || len(b.waiting) > 0 {
		return
	}
	for _, piece := range b.pieces {
		t.chosen.Clear(piece)
		t.bandOf(piece).changed = true
	}
	t.stale = true
	if b.form == topUpForm {
		for _, d := range t.dishes {
			d.passedOver = 0
		}
	}
}

// abandon gives up the generations of a batch that have not begun.
func (t *Torrent) abandon(b *batch) {
	b.waiting = nil
	if t.sending == b {
		t.sending = nil
	}
}
