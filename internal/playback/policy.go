// Package playback decides what to fetch next for a video that is being watched. It reads no clock and does no I/O: it
// is given the time and a random source.
//
// Start with Policy.Order, for a plain video. Ladder is for a video in layers, and Clock models a player.
package playback

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/choice"
)

// Policy is a rule for choosing pieces.
type Policy int

// The policies. The first four are those that Kojima and Sato compare.
const (
	BISE Policy = iota // the default
	BICS
	BIS
	BiToS
	Sequential
	Rarest
)

// Policies returns the names of the policies, in the order of their values.
func Policies() []string { return []string{"bis-e", "bics", "bis", "bitos", "sequential", "rarest"} }

// Flag returns a flag that sets p.
func (p *Policy) Flag() choice.Flag[Policy] { return choice.Of(p, Policies()...) }

// The parameters of Kojima and Sato's paper, with its symbols.
const (
	priorityShare = 0.1 // k
	baseChance    = 0.8 // p, p′ and p_f
	leastChance   = 0.5
	urgencyWeight = 0.8               // c
	ampleBuffer   = 100 * time.Second // T_b
)

// View is what a viewer knows.
type View struct {
	Missing []int   // the pieces that may be asked for, in the order of playback
	Holders []int32 // for each piece, how many peers have it
	Peers   int     // how many peers there are
	Pieces  int     // how many pieces the video has
	// Buffer is how long playback can go on without another piece. Remaining is how much of the video is left to play.
	Buffer, Remaining time.Duration
}

// Order returns up to n pieces, in the order in which to ask for them. It divides the missing pieces into those near
// the playback point and those far from it, and draws each next piece from one of the two at random.
func (p Policy) Order(v View, n int, random *rand.Rand) []int {
	n = min(n, len(v.Missing))
	if p == Sequential || n <= 0 {
		return slices.Clone(v.Missing[:max(0, n)])
	}

	nearCount := max(1, int(priorityShare*float64(len(v.Missing))))
	if p == Rarest {
		nearCount = 0
	}
	near := slices.Clone(v.Missing[:nearCount])
	far := slices.Clone(v.Missing[nearCount:])
	// Shuffle, so that viewers do not all choose the same one of equally rare pieces.
	random.Shuffle(len(far), func(i, j int) { far[i], far[j] = far[j], far[i] })
	far = v.rarestFirst(far)
	if p == BiToS {
		near = v.rarestFirst(near)
	} else {
		slices.SortStableFunc(near, func(a, b int) int { return cmp.Compare(v.importance(b), v.importance(a)) })
	}

	order := make([]int, 0, n)
	chance := p.chance(v, near, far)
	for len(order) < n {
		if len(far) == 0 || (len(near) > 0 && random.Float64() < chance) {
			order = append(order, near[0])
			near = near[1:]
		} else {
			order = append(order, far[0])
			far = far[1:]
		}
	}
	return order
}

// rarestFirst sorts pieces by their number of holders. It is a counting sort, which keeps the order of equals.
func (v View) rarestFirst(pieces []int) []int {
	starts := make([]int32, 2+slices.Max(v.Holders))
	sorted := make([]int, len(pieces))
	for _, piece := range pieces {
		starts[1+v.Holders[piece]]++
	}
	for i := range starts[1:] {
		starts[i+1] += starts[i]
	}
	for _, piece := range pieces {
		sorted[starts[v.Holders[piece]]] = piece
		starts[v.Holders[piece]]++
	}
	return sorted
}

// importance returns D of the BIS policy, which weighs how soon a piece plays against how rare it is.
func (v View) importance(piece int) float64 {
	urgency := 1 - float64(piece-v.Missing[0])/float64(v.Pieces)
	rarity := 1 - float64(v.Holders[piece])/float64(max(1, v.Peers))
	return urgencyWeight*urgency + (1-urgencyWeight)*rarity
}

// chance returns the probability of drawing from the near pieces. The far ones are sorted, the rarest first.
func (p Policy) chance(v View, near, far []int) float64 {
	switch {
	case p == BISE && v.Buffer > ampleBuffer:
		return max(leastChance, baseChance-ampleBuffer.Seconds()/v.Remaining.Seconds())
	case p == BICS && len(far) > 0:
		alpha := -float64(v.Holders[far[0]])
		for _, piece := range near {
			alpha += float64(v.Holders[piece]) / float64(len(near))
		}
		if alpha >= 1 {
			return leastChance + (1-leastChance)/alpha
		}
	}
	return baseChance
}
