package ideal

import (
	"testing"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

const symbolSize = 64

// newReceiver has two pieces of ten symbols to come.
func newReceiver() *Receiver {
	have := bitfield.New(2)
	layout := generation.Layout{Length: 20 * symbolSize, PieceLength: 10 * symbolSize}
	return &Receiver{Layout: layout, SymbolSize: symbolSize, Have: have, Gain: have.Set}
}

func hear(r *Receiver, g generation.Generation, lead generation.Lead, combinations, lost int) {
	r.Hear(NewBurst(r.Layout, g, lead, combinations), func(int) int { return lost })
}

func TestCombinationsMakeUpForLossUnlessItForgets(t *testing.T) {
	g := generation.Generation{SymbolSize: symbolSize, Pieces: []int{1}, Count: 10}
	for forgetful, missed := range map[bool]int{false: 3, true: 10} {
		r := newReceiver()
		r.Forgetful = forgetful
		hear(r, g, generation.Sources, 1, 4)
		if deficits, _ := r.Unfinished(); r.Missed(1) != missed || !forgetful && deficits[g.Key()] != 3 {
			t.Errorf("forgetful %v: it misses %d, and reports %v", forgetful, r.Missed(1), deficits)
		}
		hear(r, g, generation.NoLead, 3, 0)
		if r.Have.Has(1) == forgetful {
			t.Errorf("forgetful %v: it has the piece: %v", forgetful, r.Have.Has(1))
		}
	}
}

func TestAPieceFromElsewhereSolvesAStripe(t *testing.T) {
	r := newReceiver()
	stripe := generation.Generation{SymbolSize: symbolSize, Pieces: []int{0, 1}, Count: 4}
	hear(r, stripe, generation.Sums, 0, 0)
	r.Have.Set(0)
	r.Solve()
	if deficits, begun := r.Unfinished(); len(deficits) > 0 || !begun[1].Equal(bitfield.Of(10, 0, 1, 2, 3)) {
		t.Fatalf("it reports %v and %v", deficits, begun)
	}
	stripe.First = 4
	stripe.Count = 6
	hear(r, stripe, generation.NoLead, 6, 0)
	if !r.Have.Has(1) {
		t.Error("the two stripes do not make the piece")
	}
}
