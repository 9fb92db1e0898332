package schedule

import (
	"cmp"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

const (
	// Whatever is sent before the last of a crowd listens is sent twice, so an
	// idle torrent waits for a quiet of quietGaps times the mean gap between
	// arrivals, within these bounds, and no longer than maxGather in all.
	quietGaps = 3
	minQuiet  = 100 * time.Millisecond
	maxQuiet  = 250 * time.Millisecond
	maxGather = time.Second
	// answerTime is about what a geostationary hop and a report add to the interval.
	answerTime = 500 * time.Millisecond
	// rankInterval limits how often the groups are sorted by demand.
	rankInterval = 50 * time.Millisecond
)

// Torrent is one torrent's demand on a beam.
type Torrent struct {
	beam      *Beam
	layout    generation.Layout
	groupSize int
	turn      float64

	dishes   []*Dish
	lack     []int32 // for each piece, the counted dishes that lack it
	wanted   int     // pieces whose lack meets the threshold
	unusable bitfield.Bitfield

	groups  []group
	ranking []int // groups that are wanted and idle, the most wanted first
	ranked  time.Time
	stale   bool // demand has changed since the ranking
	flights []*flight
	pending []*flight // of the group being sent, not yet begun

	gatherStart, gatherEnd time.Time
	gathered               int
}

// group is the pieces that go on the air together.
type group struct {
	demand   int32 // the greatest lack among them, as last ranked
	flights  int
	lastSent time.Time
}

// Add puts a torrent on the beam.
func (b *Beam) Add(layout generation.Layout) *Torrent {
	n, size := layout.NumPieces(), layout.GroupSize(b.symbolSize)
	t := &Torrent{
		beam: b, layout: layout, groupSize: size,
		lack: make([]int32, n), unusable: bitfield.New(n), groups: make([]group, (n+size-1)/size),
	}
	b.torrents = append(b.torrents, t)
	return t
}

// Arriving notes that a dish has announced and is about to listen.
func (t *Torrent) Arriving(now time.Time) {
	if len(t.flights) > 0 {
		return
	}
	if !t.gathering(now) {
		if t.wanted > 0 {
			return // a steady trickle must not hold the torrent back for ever
		}
		t.gatherStart, t.gathered = now, 0
	}
	elapsed, quiet := now.Sub(t.gatherStart), maxQuiet
	if t.gathered >= quietGaps { // fewer say little about the gaps
		quiet = min(max(minQuiet, quietGaps*elapsed/time.Duration(t.gathered)), maxQuiet)
	}
	t.gathered++
	t.gatherEnd = now.Add(min(quiet, maxGather-elapsed))
}

func (t *Torrent) gathering(now time.Time) bool { return now.Before(t.gatherEnd) }

func (t *Torrent) busy() bool { return t.wanted > 0 || len(t.flights) > 0 }

// Promised returns the pieces that dishes should leave to the sky. While a
// crowd gathers that is all of them, since demand is not known yet.
func (t *Torrent) Promised(now time.Time) bitfield.Bitfield {
	promised, gathering := bitfield.New(len(t.lack)), t.gathering(now)
	for piece := range t.lack {
		if gathering || t.wants(piece) {
			promised.Set(piece)
		}
	}
	for _, f := range t.flights {
		for _, piece := range f.generation.Pieces {
			promised.Set(piece)
		}
	}
	return promised
}

// Dishes returns the number of dishes that are reporting.
func (t *Torrent) Dishes() int { return len(t.dishes) }

// ReportInterval returns how long a dish should wait before its next report.
func (t *Torrent) ReportInterval(now time.Time) time.Duration {
	if t.busy() || t.gathering(now) {
		return t.beam.reportInterval()
	}
	return max(idleReportInterval, t.beam.reportInterval())
}

// wants is the test of Algorithm 1.
func (t *Torrent) wants(piece int) bool {
	return int(t.lack[piece]) >= t.beam.threshold && !t.unusable.Has(piece)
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
	t.stale = true
}

func (t *Torrent) addLack(piece int, n int32) { t.recount(piece, func() { t.lack[piece] += n }) }

// wantedIn returns a group's wanted pieces, and the greatest lack among them.
func (t *Torrent) wantedIn(g int) (pieces []int, demand int32) {
	for piece := g * t.groupSize; piece < min((g+1)*t.groupSize, len(t.lack)); piece++ {
		if t.wants(piece) {
			pieces, demand = append(pieces, piece), max(demand, t.lack[piece])
		}
	}
	return pieces, demand
}

func (t *Torrent) rank(now time.Time) {
	if !t.stale || len(t.ranking) > 0 && now.Sub(t.ranked) < rankInterval {
		return
	}
	t.ranking, t.ranked, t.stale = t.ranking[:0], now, false
	for g := range t.groups {
		if _, t.groups[g].demand = t.wantedIn(g); t.groups[g].demand > 0 && t.groups[g].flights == 0 {
			t.ranking = append(t.ranking, g)
		}
	}
	slices.SortStableFunc(t.ranking, func(x, y int) int {
		a, b := t.groups[x], t.groups[y]
		return cmp.Or(cmp.Compare(b.demand, a.demand), a.lastSent.Compare(b.lastSent))
	})
}

// waiting returns the demand for the best group that is not on the air yet.
func (t *Torrent) waiting() int {
	if len(t.pending) > 0 {
		return int(t.groups[t.pending[0].group].demand)
	}
	if len(t.ranking) > 0 {
		return int(t.groups[t.ranking[0]].demand)
	}
	return 0
}

// nearlyDone reports whether what still waits takes less air than the reports
// on a transmission take to come back.
func (t *Torrent) nearlyDone() bool {
	symbols := len(t.pending)*generation.MaxSymbols + len(t.ranking)*t.groupSize*t.layout.Symbols(0, t.beam.symbolSize)
	return t.beam.rate.Time(int64(symbols)*int64(t.beam.symbolSize)) <= answerTime+t.beam.reportInterval()
}

// next returns a repair if one is worth its air, and else the most wanted group.
func (t *Torrent) next(now time.Time) (Transmission, bool) {
	if t.gathering(now) {
		return Transmission{}, false
	}
	t.rank(now)
	if tr, ok := t.repair(now); ok {
		return tr, true
	}
	for len(t.pending) > 0 || len(t.ranking) > 0 {
		if len(t.pending) == 0 {
			t.open(t.ranking[0], now)
			t.ranking = t.ranking[1:]
			continue
		}
		f := t.pending[0]
		t.pending = t.pending[1:]
		if tr, ok := t.launch(f, now); ok {
			return tr, true
		}
		t.land(f)
		t.stale = false // or a group that nobody can use would be ranked again at once
	}
	return Transmission{}, false
}

func (t *Torrent) open(g int, now time.Time) {
	pieces, _ := t.wantedIn(g)
	if len(pieces) == 0 {
		return
	}
	t.groups[g].lastSent = now
	for _, gen := range t.layout.Cut(pieces, t.beam.symbolSize) {
		f := &flight{generation: gen, key: gen.Key(), group: g}
		t.flights, t.pending = append(t.flights, f), append(t.pending, f)
		t.groups[g].flights++
	}
}
