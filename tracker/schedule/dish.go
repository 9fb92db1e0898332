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
	// A dish stops counting when it has gained no piece for stallTime, although
	// stallGroups times a group's worth of what it needs was sent.
	stallTime   = 10 * time.Second
	stallGroups = 3
)

// Dish is what the planner knows of one receiver.
type Dish struct {
	torrent *Torrent
	have    bitfield.Bitfield
	held    int
	last    Report
	due     time.Time // of its next report, at the latest
	counted bool

	best       int // the most pieces it has held
	spent      int // symbols sent for it since best last grew
	spentSince time.Time
	stalled    bool
}

// Report is a dish's state.
type Report struct {
	Have     bitfield.Bitfield // all that it holds
	Hearing  bool
	Heard    uint64 // the frame up to which the report accounts for the sky
	Loss     float64
	Deficits map[generation.Key]int
}

// NewDish returns a dish that counts from its first report.
func (t *Torrent) NewDish() *Dish { return &Dish{torrent: t, have: bitfield.New(len(t.lack))} }

// Counted reports whether the dish counts towards the threshold.
func (d *Dish) Counted() bool { return d.counted }

// Update takes a report. Its cost follows the pieces that changed.
func (d *Dish) Update(now time.Time, r Report) {
	t := d.torrent
	for piece := range r.Have.Without(d.have) {
		d.change(piece, d.have.Set, +1)
	}
	for piece := range d.have.Without(r.Have) {
		d.change(piece, d.have.Clear, -1)
	}
	if d.held > d.best {
		d.best, d.spent, d.stalled = d.held, 0, false
	}
	if d.due.IsZero() {
		t.dishes = append(t.dishes, d)
	}
	d.last = r
	t.stale = t.stale || t.wanted > 0 // a new deficit can make a group worth sending
	d.count(r.Hearing && !d.stalled && d.held < len(t.lack))
	d.due = now.Add(2*t.ReportInterval(now) + reportGrace)
	if d.held == len(t.lack) {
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
	if !d.due.IsZero() {
		d.count(false)
		d.due, d.last = time.Time{}, Report{}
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
	for piece := range d.have.Len() {
		if !d.have.Has(piece) {
			d.torrent.addLack(piece, by)
		}
	}
}

// need returns how many symbols of a flight the dish still needs, and how many
// it would otherwise fetch on the ground.
func (d *Dish) need(f *flight) (deficit, lacking int) {
	for part := range f.generation.Parts(d.torrent.layout) {
		if !d.have.Has(part.Piece) {
			lacking += part.Symbols
		}
	}
	if reported, ok := d.last.Deficits[f.key]; ok {
		return min(reported, lacking), lacking
	}
	return lacking, lacking
}

// charge notes that symbols which the dish needs are going on the air.
func (d *Dish) charge(now time.Time, symbols int) {
	if d.spent == 0 {
		d.spentSince = now
	}
	d.spent += symbols
}

// fruitless reports whether the air that was spent on the dish has come to nothing.
func (d *Dish) fruitless(now time.Time) bool {
	t := d.torrent
	group := min(t.groupSize, len(t.lack)) * t.layout.Symbols(0, t.beam.symbolSize)
	return d.spent > stallGroups*group && now.Sub(d.spentSince) > stallTime
}
