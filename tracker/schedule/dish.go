package schedule

import (
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

const (
	// reportGrace is how late a report may be before its dish stops counting.
	reportGrace = 3 * time.Second
	// A dish stops counting when it has not gained a piece's worth of symbols for
	// stallTime, although stallGroups times a group's worth of what it needs was sent.
	stallTime   = 10 * time.Second
	stallGroups = 3
	// maxPassedOver is how many stripes in a row may be too short for a dish
	// before it is told not to wait for the top-up.
	maxPassedOver = 3
)

// Dish is what the planner knows of one receiver.
type Dish struct {
	torrent *Torrent
	have    bitfield.Bitfield
	held    int
	partial
	heard      uint64
	loss       float64
	reported   time.Time
	due        time.Time // of its next report, at the latest
	counted    bool
	passedOver int
	viewing    Viewing

	best       int // the most pieces' worth that it has held
	spent      int // symbols sent for it since best last grew
	spentSince time.Time
	stalled    bool
}

// Report is a dish's state.
type Report struct {
	Have    bitfield.Bitfield // all that it holds
	Hearing bool
	Heard   uint64 // the frame up to which the report accounts for the sky
	Loss    float64
	// Deficits and Begun are changes, as in announce.Report, unless Full.
	Deficits map[generation.Key]int
	Begun    map[int]bitfield.Bitfield
	Full     bool
	Viewing  Viewing
}

// NewDish returns a dish that counts from its first report.
func (t *Torrent) NewDish() *Dish { return &Dish{torrent: t, have: bitfield.New(len(t.lack))} }

// Served reports whether the promises are meant for the dish: it counts, and is
// not too far behind for the top-up that is on the air.
func (d *Dish) Served() bool { return d.counted && d.passedOver < maxPassedOver }

// Counted reports whether the dish counts towards the threshold.
func (d *Dish) Counted() bool { return d.counted }

// Progress returns the share of the torrent that the dish holds. Unfinished pieces count, but never make it whole.
func (d *Dish) Progress() float64 {
	t := d.torrent
	begun := float64(d.begunSymbols) / float64(t.layout.Symbols(0, t.symbolSize))
	return (float64(d.held) + min(begun, 0.99*float64(len(t.lack)-d.held))) / float64(len(t.lack))
}

// Update takes a report. Its cost follows the pieces that changed.
func (d *Dish) Update(now time.Time, r Report) {
	t := d.torrent
	delete(t.checking, d)
	for piece := range r.Have.Without(d.have) {
		d.change(piece, d.have.Set, +1)
	}
	for piece := range d.have.Without(r.Have) {
		d.change(piece, d.have.Clear, -1)
	}
	d.update(r)
	if worth := d.held + d.begunSymbols/t.layout.Symbols(0, t.symbolSize); worth > d.best && worth <= len(t.lack) {
		d.best = worth
		d.spent = 0
		d.stalled = false
	}
	if d.due.IsZero() {
		t.dishes = append(t.dishes, d)
	}
	d.heard = r.Heard
	d.loss = r.Loss
	d.reported = now
	d.view(r.Viewing)
	t.stale = t.stale || t.wanted > 0 // a new deficit can make a group worth sending
	d.count(r.Hearing && !d.stalled && d.held < len(t.lack))
	d.due = now.Add(2*t.ReportInterval(now) + reportGrace)
	if d.held == len(t.lack) {
		d.partial = partial{}
		d.Leave()
	}
}

func (d *Dish) change(piece int, apply func(int), by int) {
	apply(piece)
	d.held += by
	if d.counted {
		d.torrent.addLack(piece, int32(-by))
	}
}

// Leave takes the dish out of the plan, until it reports again.
func (d *Dish) Leave() {
	delete(d.torrent.checking, d)
	if !d.due.IsZero() {
		d.count(false)
		d.view(Viewing{})
		d.due = time.Time{}
		d.torrent.dishes = slices.DeleteFunc(d.torrent.dishes, func(other *Dish) bool { return other == d })
	}
}

func (d *Dish) count(counted bool) {
	if d.counted == counted {
		return
	}
	d.counted = counted
	by := int32(-1)
	if counted {
		by = 1
	}
	d.torrent.counted += by
	for piece := range d.have.Len() {
		if !d.have.Has(piece) {
			d.torrent.addLack(piece, by)
		}
	}
}

// charge notes that symbols which the dish needs are going on the air.
func (d *Dish) charge(now time.Time, symbols int) {
	if d.spent == 0 {
		d.spentSince = now
	}
	d.spent += symbols
	d.passedOver = 0
}

// fruitless reports whether the air that was spent on the dish has come to nothing. That shows
// only in its reports, which in a large crowd are further apart than stallTime.
func (d *Dish) fruitless() bool {
	t := d.torrent
	group := min(t.groupSize, len(t.lack)) * t.layout.Symbols(0, t.symbolSize)
	return d.spent > stallGroups*group && d.reported.Sub(d.spentSince) > stallTime
}
