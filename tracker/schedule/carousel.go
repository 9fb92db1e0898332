package schedule

import (
	"math"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/generation"
)

// lapConfidence is the chance that a site with the expected loss has the whole
// torrent after one lap. It is high, because one short generation costs the site another.
const lapConfidence = 0.9998

// carousel is a torrent's place in its lap.
type carousel struct {
	turn    float64
	group   int // the next to be cut
	waiting []generation.Generation
	laps    int
}

// Laps returns how many times the carousel has gone round.
func (t *Torrent) Laps() int { return t.carousel.laps }

func (t *Torrent) circling(now time.Time) bool { return t.terms.Carousel && !t.Waiting(now) }

// nextOnCarousel lets the carousels take turns by priority.
func (b *Beam) nextOnCarousel(now time.Time) (Transmission, bool) {
	var next *Torrent
	for _, t := range b.torrents {
		t.carousel.turn = max(t.carousel.turn, b.carouselClock)
		if t.circling(now) && (next == nil || t.carousel.turn < next.carousel.turn) && t.unusable.Count() < len(t.lack) {
			next = t
		}
	}
	if next == nil {
		return Transmission{}, false
	}
	tr := next.circle()
	b.carouselClock = next.carousel.turn
	next.carousel.turn += float64(tr.symbols) / next.favour()
	return tr, true
}

// circle returns the next generation of the lap. Some piece must be usable.
func (t *Torrent) circle() Transmission {
	c := &t.carousel
	if len(c.waiting) > 0 && slices.ContainsFunc(c.waiting[0].Pieces, t.unusable.Has) {
		c.waiting = nil
	}
	for len(c.waiting) == 0 {
		if c.group == len(t.groups) {
			c.group = 0
			c.laps++
		}
		var pieces []int
		for piece := c.group * t.groupSize; piece < min((c.group+1)*t.groupSize, len(t.lack)); piece++ {
			if !t.unusable.Has(piece) {
				pieces = append(pieces, piece)
			}
		}
		c.group++
		if len(pieces) > 0 {
			c.waiting = t.layout.Cut(pieces, t.symbolSize)
		}
	}
	g := c.waiting[0]
	c.waiting = c.waiting[1:]
	sources := g.Leading(t.layout, generation.Sources)
	generations := float64(len(t.groups)) * float64(len(t.layout.Cut([]int{0}, t.symbolSize)))
	spare := t.beam.Spare(sources, math.Pow(lapConfidence, 1/generations))
	return Transmission{Torrent: t, Generation: g, Lead: generation.Sources, Combinations: spare, symbols: sources + spare}
}

// Spare returns the combinations that let a site which cannot ask decode so many
// symbols with the given confidence. It is never none, so that each lap brings something fresh.
func (c Config) Spare(symbols int, confidence float64) int {
	return max(2, symbolsFor(symbols, float64(c.ExpectLoss), normalQuantile(confidence))-symbols)
}

// lapIsShort reports whether the carousel will bring every piece within the horizon, if it has its share.
func (t *Torrent) lapIsShort(now time.Time) bool {
	if !t.circling(now) {
		return false
	}
	var favours float64
	for _, other := range t.beam.torrents {
		if other.circling(now) {
			favours += other.favour()
		}
	}
	share := float64(t.beam.CarouselShare) * t.favour() / favours
	return t.beam.Rate.Time(int64(float64(t.layout.Length)/share)) <= t.beam.Horizon
}
