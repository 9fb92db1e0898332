package schedule

import (
	"math"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/generation"
)

// lapConfidence is the chance that a site with the expected loss has the whole torrent after one lap. It is high,
// because a site that cannot decode one generation must wait a whole lap for it.
const lapConfidence = 0.9998

// carousel is a torrent's position in its lap.
type carousel struct {
	turn    float64                 // like Torrent.turn, among the carousels
	group   int                     // the next to be cut into generations
	waiting []generation.Generation // the rest of the present group
	laps    int
}

// Laps returns how many times the carousel has gone round.
func (t *Torrent) Laps() int { return t.carousel.laps }

// onCarousel reports whether the torrent is being sent round and round now.
func (t *Torrent) onCarousel(now time.Time) bool { return t.terms.Carousel && !t.Waiting(now) }

// nextOnCarousel returns the next transmission of the carousel whose turn it is. They share the air by priority.
func (b *Beam) nextOnCarousel(now time.Time) (Transmission, bool) {
	var next *Torrent
	for _, t := range b.torrents {
		t.carousel.turn = max(t.carousel.turn, b.lastCarouselTurn)
		if !t.onCarousel(now) || t.unusable.Count() >= len(t.lack) {
			continue
		}
		if next == nil || t.carousel.turn < next.carousel.turn {
			next = t
		}
	}
	if next == nil {
		return Transmission{}, false
	}

	tr := next.nextOfLap()
	b.lastCarouselTurn = next.carousel.turn
	next.carousel.turn += float64(tr.symbols) / next.priorityFactor()
	return tr, true
}

// nextOfLap returns the next generation of the lap. At least one piece must be readable.
func (t *Torrent) nextOfLap() Transmission {
	c := &t.carousel
	if len(c.waiting) > 0 && slices.ContainsFunc(c.waiting[0].Pieces, t.unusable.Has) {
		c.waiting = nil
	}
	for len(c.waiting) == 0 {
		t.cutNextGroup()
	}
	g := c.waiting[0]
	c.waiting = c.waiting[1:]

	sources := g.Leading(t.layout, generation.Sources)
	generations := float64(len(t.groups)) * float64(len(t.layout.Cut([]int{0}, t.symbolSize)))
	spare := t.beam.Spare(sources, math.Pow(lapConfidence, 1/generations))
	return Transmission{
		Torrent:      t,
		Generation:   g,
		Lead:         generation.Sources,
		Combinations: spare,
		symbols:      sources + spare,
	}
}

// cutNextGroup moves the carousel on by one group, and queues the generations of its readable pieces.
func (t *Torrent) cutNextGroup() {
	c := &t.carousel
	if c.group == len(t.groups) {
		c.group = 0
		c.laps++
	}
	var pieces []int
	from, to := t.groupRange(c.group)
	for piece := from; piece < to; piece++ {
		if !t.unusable.Has(piece) {
			pieces = append(pieces, piece)
		}
	}
	c.group++
	if len(pieces) > 0 {
		c.waiting = t.layout.Cut(pieces, t.symbolSize)
	}
}

// Spare returns how many combinations to add to so many symbols, for a site that cannot ask for repairs to decode them
// with the given confidence. It is at least two, so that each lap brings something new.
func (c Config) Spare(symbols int, confidence float64) int {
	return max(2, symbolsFor(symbols, float64(c.ExpectLoss), normalQuantile(confidence))-symbols)
}

// lapIsShort reports whether the carousel will send every piece within the horizon, on its share of the beam.
func (t *Torrent) lapIsShort(now time.Time) bool {
	if !t.onCarousel(now) {
		return false
	}
	var factors float64
	for _, other := range t.beam.torrents {
		if other.onCarousel(now) {
			factors += other.priorityFactor()
		}
	}
	share := float64(t.beam.CarouselShare) * t.priorityFactor() / factors
	return t.beam.Rate.Time(int64(float64(t.layout.Length)/share)) <= t.beam.Horizon
}
