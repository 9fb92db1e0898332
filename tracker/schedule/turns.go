package schedule

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/generation"
)

const (
	// A torrent's share falls with this power of its worth beside the best one's,
	// so that near equals share the beam and the clearly better goes first.
	steepness = 16
	// trickle is what all the lesser torrents are sure of together, beside the best one's share.
	trickle = 0.03
)

// Next returns what to send next. The caller must follow it with Sent or Failed.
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

// nextInDemand lets the torrents take turns by the air they have used, over their weights.
func (b *Beam) nextInDemand(now time.Time) (Transmission, bool) {
	b.weigh(now)
	slices.SortStableFunc(b.torrents, func(x, y *Torrent) int { return cmp.Or(cmp.Compare(x.turn, y.turn), cmp.Compare(y.weight, x.weight)) })
	for _, t := range b.torrents {
		if tr, ok := t.next(now); ok {
			b.clock = t.turn
			t.turn += float64(tr.symbols) / t.weight
			return tr, true
		}
	}
	return Transmission{}, false
}

// weigh gives most of the air to the torrent whose next piece is worth most. One
// that has been behind for the whole horizon is its equal, so none starves.
func (b *Beam) weigh(now time.Time) {
	best, rivals := 0.0, 0
	for _, t := range b.torrents {
		t.worth = 0
		if !t.holding(now) {
			t.rank(now)
			t.worth = float64(t.nextWorth()) * t.favour()
		}
		best = max(best, t.worth)
		if t.worth > 0 {
			rivals++
		}
	}
	for _, t := range b.torrents {
		t.turn = max(t.turn, b.clock) // an idle torrent saves up no credit
		if t.worth == 0 || t.worth == best || t.level.IsZero() {
			t.level = now
		}
		t.weight = 1
		if now.Sub(t.level) < b.Horizon && t.worth > 0 && t.worth < best {
			t.weight = max(math.Pow(t.worth/best, steepness), trickle/float64(rivals-1))
		}
		// Its last turn was charged at a weight that may since have grown.
		t.turn = min(t.turn, b.clock+2*float64(generation.Most(b.SymbolSize))/t.weight)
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
		if other.circling(now) {
			carousels += other.favour()
		}
	}
	turns := weights / t.weight
	if share := float64(b.CarouselShare); t.circling(now) && !t.busy() {
		turns = carousels / t.favour() / share
	} else if carousels > 0 {
		turns /= 1 - share
	}
	return b.Rate.Time(int64(2 * turns * float64(generation.Most(b.SymbolSize)*b.SymbolSize)))
}
