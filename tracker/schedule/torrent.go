package schedule

import (
	"cmp"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

const (
	// minAnswerTime is about what a geostationary hop and a report add to the interval.
	minAnswerTime = 500 * time.Millisecond
	// rankInterval limits how often the groups are sorted by demand.
	rankInterval = 50 * time.Millisecond
)

// Torrent is one torrent's demand on a beam.
type Torrent struct {
	beam       *Beam
	layout     generation.Layout
	symbolSize int
	groupSize  int
	terms      Terms
	threshold  int
	coming     bool // the unusable pieces are on their way
	carousel   carousel

	turn, weight, worth float64
	level               time.Time // when it was last not behind another

	dishes   []*Dish
	lack     []int32 // for each piece, the counted dishes that lack it
	counted  int32
	viewers  int
	cues     []Cue // nil unless it is a layered video
	wanted   int   // pieces that are worth their air
	unusable bitfield.Bitfield
	chosen   bitfield.Bitfield // the pieces of the open batches

	bands      []band
	judged     time.Time
	nextBand   int           // to be judged
	answerTime time.Duration // that the reports on a transmission have lately taken

	groups  []group
	ranking []int // groups that are wanted and idle, the most wanted first
	ranked  time.Time
	stale   bool // demand has changed since the ranking
	flights []*flight
	sending *batch // the one with generations that have not begun

	crowd
}

// group is the pieces that go on the air together.
type group struct {
	demand   int32 // the greatest lack among them, as last ranked
	urgency  urgency
	lastSent time.Time
}

// Add puts a torrent on the beam, in symbols no larger than the beam's.
func (b *Beam) Add(layout generation.Layout, symbolSize int) *Torrent {
	n := layout.NumPieces()
	size := layout.GroupSize(symbolSize)
	t := &Torrent{
		beam: b, layout: layout, symbolSize: symbolSize, groupSize: size, weight: 1,
		lack: make([]int32, n), unusable: bitfield.New(n), chosen: bitfield.New(n),
		groups: make([]group, (n+size-1)/size), bands: newBands(n, b.stripeSymbols()),
	}
	t.setThreshold()
	b.torrents = append(b.torrents, t)
	return t
}

// Remove takes the torrent off its beam.
func (t *Torrent) Remove() {
	t.beam.torrents = slices.DeleteFunc(t.beam.torrents, func(other *Torrent) bool { return other == t })
}

// Sending reports whether the torrent is on the air, or has something to send.
func (t *Torrent) Sending(now time.Time) bool {
	return !t.Waiting(now) && (t.busy() || t.terms.Carousel)
}

// holding reports whether what is wanted must wait, for the start time or for a crowd.
func (t *Torrent) holding(now time.Time) bool { return t.Waiting(now) || t.gathering(now) }

func (t *Torrent) busy() bool { return t.wanted > 0 || t.onAir() }

func (t *Torrent) onAir() bool { return len(t.flights) > 0 || t.sending != nil }

// Promised returns the pieces that dishes should leave to the sky. Before the
// start, and while a crowd gathers, that is all of them, since demand is not known yet.
func (t *Torrent) Promised(now time.Time) bitfield.Bitfield {
	promised := t.chosen.Clone()
	all := t.holding(now) || t.lapIsShort(now)
	for piece, lack := range t.lack {
		if t.wants(piece) || (t.coming || !t.unusable.Has(piece)) && (all || int(lack) >= t.threshold) {
			promised.Set(piece)
		}
	}
	return promised
}

// Dishes returns the number of dishes that are reporting.
func (t *Torrent) Dishes() int { return len(t.dishes) }

// Counted returns how many of those count towards the threshold.
func (t *Torrent) Counted() int { return int(t.counted) }

// ReportInterval returns how long a dish that has no news may wait before its next report.
func (t *Torrent) ReportInterval(now time.Time) time.Duration {
	if !t.Waiting(now) && (t.busy() || t.gathering(now)) {
		return t.beam.ReportGap()
	}
	return max(idleReportInterval, t.beam.ReportGap())
}

// wants is the test of Algorithm 1, but for bands where coding pays.
func (t *Torrent) wants(piece int) bool {
	lack := int(t.lack[piece])
	return (lack >= t.threshold || lack > 0 && t.bandOf(piece).coded) && !t.unusable.Has(piece)
}

// recount applies a change to a piece and keeps the totals in step.
func (t *Torrent) recount(piece int, change func()) {
	if t.wants(piece) {
		t.wanted--
	}
	change()
	if t.wants(piece) {
		t.wanted++
	}
	t.stale, t.bandOf(piece).changed = true, true
}

func (t *Torrent) addLack(piece int, n int32) { t.recount(piece, func() { t.lack[piece] += n }) }

// wantedIn returns a group's wanted pieces, and the greatest lack among them.
func (t *Torrent) wantedIn(g int) (pieces []int, demand int32) {
	for piece := g * t.groupSize; piece < min((g+1)*t.groupSize, len(t.lack)); piece++ {
		if t.wants(piece) {
			pieces = append(pieces, piece)
			demand = max(demand, t.lack[piece])
		}
	}
	return pieces, demand
}

func (t *Torrent) rank(now time.Time) {
	if t.stale && (len(t.ranking) == 0 || now.Sub(t.ranked) >= rankInterval) {
		t.sort(now)
	}
}

// sort puts what viewers need soonest first, then the most wanted, and of equals the lowest. So the far end
// of the plan, which fast clients fetch from the ground, is its highest piece.
func (t *Torrent) sort(now time.Time) {
	t.ranking = t.ranking[:0]
	t.ranked = now
	t.stale = false
	viewers := t.sampleViewers()
	for g := range t.groups {
		pieces, demand := t.wantedIn(g)
		t.groups[g].demand, t.groups[g].urgency = demand, t.urgencyOf(pieces, viewers)
		if t.groups[g].demand > 0 && t.chosen.CountIn(g*t.groupSize, (g+1)*t.groupSize) == 0 {
			t.ranking = append(t.ranking, g)
		}
	}
	slices.SortStableFunc(t.ranking, func(x, y int) int {
		a := t.groups[x]
		b := t.groups[y]
		return cmp.Or(a.urgency.before(b.urgency), cmp.Compare(b.demand, a.demand), a.lastSent.Compare(b.lastSent))
	})
}

// waiting returns the demand for the best group that is not on the air yet.
func (t *Torrent) waiting() int {
	if t.sending != nil {
		return t.sending.demand
	}
	if len(t.ranking) > 0 {
		return int(t.groups[t.ranking[0]].demand)
	}
	return 0
}

// nextWorth returns the dishes that each symbol of that group would help.
func (t *Torrent) nextWorth() int {
	if t.sending != nil {
		return t.sending.worth
	}
	if len(t.ranking) > 0 {
		return max(t.waiting(), t.bandOf(t.ranking[0]*t.groupSize).offer.worth())
	}
	return 0
}

// nearlyDone reports whether what still waits takes less air than the reports
// on a transmission take to come back.
func (t *Torrent) nearlyDone() bool {
	symbols := int64(len(t.ranking)*t.groupSize) * int64(t.layout.Symbols(0, t.symbolSize))
	if b := t.sending; b != nil {
		symbols += int64(len(b.waiting)) * int64(b.symbols)
	}
	return t.beam.Rate.Time(symbols*int64(t.symbolSize)) <= max(minAnswerTime+t.beam.ReportGap(), 2*t.answerTime)
}

// next returns a repair if one is worth its air, and else the most wanted group.
func (t *Torrent) next(now time.Time) (Transmission, bool) {
	if t.holding(now) {
		return Transmission{}, false
	}
	t.judgeBands(now)
	t.rank(now)
	if tr, ok := t.repair(now); ok {
		return tr, true
	}
	// Bounded, as a coded batch that nobody turns out to need is ranked again.
	for tries := len(t.ranking); t.sending != nil || len(t.ranking) > 0 && tries > 0; {
		if t.sending == nil {
			g := t.ranking[0]
			t.ranking = t.ranking[1:]
			tries--
			t.open(g, now)
			continue
		}
		f := t.begin()
		if tr, ok := t.launch(f, now); ok {
			return tr, true
		}
		t.land(f)
		t.stale = false // or a group that nobody can use would be ranked again at once
	}
	return Transmission{}, false
}
