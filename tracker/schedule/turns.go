package schedule

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/generation"
)

const (
	// A torrent's weight is its worth divided by the best torrent's, to the power of steepness. So near equals share
	// the beam, and one that is clearly better goes first.
	steepness = 16
	// minShare is the least weight that all the lesser torrents get together.
	minShare = 0.03
)

// Next returns what to send next, from a carousel or from the torrent whose turn it is (see Torrent.next). When the
// transmission has left, the caller must call its Sent, or else its Failed.
func (b *Beam) Next(now time.Time) (Transmission, bool) {
	share := float64(b.CarouselShare)
	if b.carouselCredit > 0 {
		if tr, ok := b.nextOnCarousel(now); ok {
			b.carouselCredit -= float64(tr.symbols) * (1 - share)
			return tr, true
		}
		b.carouselCredit = 0
	}
	if tr, ok := b.nextInDemand(now); ok {
		b.carouselCredit += float64(tr.symbols) * share
		return tr, true
	}
	return b.nextOnCarousel(now)
}

// nextInDemand returns the next transmission that dishes want. It asks the torrents in the order of their turns.
func (b *Beam) nextInDemand(now time.Time) (Transmission, bool) {
	b.setWeights(now)
	slices.SortStableFunc(b.torrents, func(x, y *Torrent) int {
		return cmp.Or(cmp.Compare(x.turn, y.turn), cmp.Compare(y.weight, x.weight))
	})
	for _, t := range b.torrents {
		if tr, ok := t.next(now); ok {
			b.lastTurn = t.turn
			t.turn += float64(tr.symbols) / t.weight
			return tr, true
		}
	}
	return Transmission{}, false
}

// setWeights gives most of the air to the torrent whose next piece is worth most. A torrent that has been behind for
// the whole horizon gets the same weight as the best, so that none starves.
func (b *Beam) setWeights(now time.Time) {
	best := 0.0
	competing := 0
	for _, t := range b.torrents {
		t.worth = 0
		if !t.heldBack(now) {
			t.rank(now)
			t.worth = float64(t.nextWorth()) * t.priorityFactor()
		}
		best = max(best, t.worth)
		if t.worth > 0 {
			competing++
		}
	}

	for _, t := range b.torrents {
		behind := t.worth > 0 && t.worth < best
		if !behind || t.lastBest.IsZero() {
			t.lastBest = now
		}
		t.weight = 1
		if behind && now.Sub(t.lastBest) < b.Horizon {
			t.weight = max(math.Pow(t.worth/best, steepness), minShare/float64(competing-1))
		}

		// An idle torrent saves up no credit.
		t.turn = max(t.turn, b.lastTurn)
		// Its last transmission was charged at a weight that may have grown since.
		t.turn = min(t.turn, b.lastTurn+2*float64(generation.Most(b.SymbolSize))/t.weight)
	}
}

// TurnTime returns how long the torrent may have to wait for its next turn.
func (t *Torrent) TurnTime(now time.Time) time.Duration {
	b := t.beam
	var weights, carousels float64
	for _, other := range b.torrents {
		if other.busy() {
			weights += other.weight
		}
		if other.onCarousel(now) {
			carousels += other.priorityFactor()
		}
	}

	// turns is how many generations are sent for each one of this torrent's.
	turns := weights / t.weight
	share := float64(b.CarouselShare)
	switch {
	case t.onCarousel(now) && !t.busy():
		turns = carousels / t.priorityFactor() / share
	case carousels > 0:
		turns /= 1 - share
	}
	generationBytes := generation.Most(b.SymbolSize) * b.SymbolSize
	return b.Rate.Time(int64(2 * turns * float64(generationBytes)))
}
