package playback

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// The parameters of Wen, Yeung and Lei. Their τ and γ are a third and a half of the window.
const (
	Window = 30 * time.Second

	enough       = 0.8 // η
	timeWeight   = 0.8 // α
	layerWeight  = 3   // λ
	urgentPieces = 5
)

// Unit is one layer of one segment.
type Unit struct{ Segment, Layer int }

// Shelf is a layered video, as a viewer has it.
type Shelf interface {
	// Held returns the share of a unit that has come.
	Held(Unit) float64
	Size(Unit) int64
}

// Ladder chooses how many layers to watch, and which units to fetch. Its times are in segments.
type Ladder struct {
	Shelf    Shelf
	Segments int
	Top      int // the number of layers that there are
	Window   int

	Layers  int // that are subscribed; zero during the bootstrap
	probing bool
	mark    int     // χ, where the probed layer begins
	rested  float64 // from when a probe may begin
	judged  float64
	share   float64 // of the window that was held then
}

func (l *Ladder) bootstrap() int { return max(1, l.Window/3) }

// held returns the share that has come of some layers, over so many segments.
func (l *Ladder) held(from, segments, low, high int) float64 {
	var has, all float64
	for segment := from; segment < min(from+segments, l.Segments); segment++ {
		for layer := low; layer < high; layer++ {
			size := float64(l.Shelf.Size(Unit{segment, layer}))
			has += size*l.Shelf.Held(Unit{segment, layer})
			all += size
		}
	}
	if all == 0 {
		return 1
	}
	return has / all
}

// edge returns where the drifting window begins: at the first segment that lacks a subscribed layer.
func (l *Ladder) edge(from int) int {
	for from < l.Segments && l.held(from, 1, 0, l.Layers) == 1 {
		from++
	}
	return from
}

// Step follows the playback point, of a viewer that has been there for some time. Playback may begin once
// Layers is set.
func (l *Ladder) Step(point, waited float64) {
	at := int(point)
	if l.Layers == 0 {
		whole := 0
		for whole < l.Top && l.held(at, l.bootstrap(), whole, whole+1) == 1 {
			whole++
		}
		if whole == l.Top || waited >= float64(l.bootstrap()) {
			l.Layers, l.judged, l.share = max(1, whole), point, l.held(at, l.Window, 0, max(1, whole))
		}
		return
	}
	switch edge := l.edge(at); {
	case l.probing && at >= l.mark:
		l.probing = false
		if l.held(l.mark, l.Window, l.Layers, l.Layers+1) > enough {
			l.climb(+1, point)
		} else {
			l.rested = point + float64(l.Window)/2
		}
	case !l.probing && l.Layers < l.Top && point >= l.rested && (float64(edge)-point > float64(l.Window)/2 || edge == l.Segments):
		// The paper marks the edge. A long lead would then put the verdict off for as long.
		l.probing = true
		l.mark = min(edge, at+1+l.Window/2)
	}
	// The paper drops a layer whenever the window is short of enough, which it always is after
	// the bootstrap. Here it must also have stopped filling.
	if point-l.judged >= float64(l.bootstrap()) {
		share := l.held(at, l.Window, 0, l.Layers)
		if share < enough && share <= l.share && l.Layers > 1 {
			l.climb(-1, point)
		} else {
			l.judged = point
			l.share = share
		}
	}
}

func (l *Ladder) climb(step int, point float64) {
	l.Layers += step
	l.probing = false
	l.judged, l.share = point, l.held(int(point), l.Window, 0, l.Layers)
}

// Lacking appends the units of some layers that are not whole, layer by layer.
func (l *Ladder) Lacking(units []Unit, from, segments, low, high int) []Unit {
	for layer := low; layer < high; layer++ {
		for segment := from; segment < min(from+segments, l.Segments); segment++ {
			if u := (Unit{segment, layer}); l.Shelf.Held(u) < 1 {
				units = append(units, u)
			}
		}
	}
	return units
}

// Utility is the paper's U.
func (l *Ladder) Utility(u Unit, point float64) float64 {
	return math.Pow(layerWeight, float64(l.Top-1-u.Layer)) / float64(max(1, l.Shelf.Size(u))) / math.Pow(max(0.1, float64(u.Segment)-point), timeWeight)
}

// Order returns the units that must come before all else, and then the others that are worth fetching now.
func (l *Ladder) Order(point float64, random *rand.Rand) (urgent, others []Unit) {
	at := int(point)
	if l.Layers == 0 {
		return l.Lacking(nil, at, l.bootstrap(), 0, l.Top), nil
	}
	others = l.Lacking(nil, max(l.edge(at), at+1), l.Window, 0, l.Layers)
	if l.probing {
		others = l.Lacking(others, l.mark, l.Window, l.Layers, l.Layers+1)
	}
	// Sorting by these is drawing one after another, each with a chance that follows its utility.
	keys := make(map[Unit]float64, len(others))
	for _, u := range others {
		keys[u] = random.ExpFloat64() / l.Utility(u, point)
	}
	slices.SortFunc(others, func(a, b Unit) int { return cmp.Compare(keys[a], keys[b]) })
	return l.Lacking(nil, at, min(urgentPieces, l.bootstrap()), 0, 1), others
}
