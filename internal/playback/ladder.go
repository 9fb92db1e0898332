package playback

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// The parameters of the paper by Wen, Yeung and Lei. Its τ is a third of the window, and its γ a half.
const (
	Window = 30 * time.Second

	enough       = 0.8 // η
	timeWeight   = 0.8 // α
	layerWeight  = 3   // λ
	urgentPieces = 5
)

// Unit is one layer of one segment.
type Unit struct{ Segment, Layer int }

// Store tells a Ladder how large the units of a layered video are, and which of them the viewer has.
type Store interface {
	// Held returns the share of a unit that has arrived, from 0 to 1.
	Held(Unit) float64
	Size(Unit) int64
}

// Ladder chooses how many layers of a video to watch, and which units to fetch. It measures time in segments.
//
// It starts with a bootstrap, in which it fetches all layers of the first segments to see how many arrive in time.
// Later it probes, by fetching one more layer for a while, and drops a layer if the download falls behind.
type Ladder struct {
	Store    Store
	Segments int
	Top      int // how many layers the video has
	Window   int // how many segments ahead it looks

	Layers int // how many layers are being watched; zero during the bootstrap

	probing    bool
	probeStart int     // the segment where the probed layer begins, which is the paper's χ
	nextProbe  float64 // the earliest playback point for another probe
	lastCheck  float64 // the playback point when the window was last checked for falling behind
	lastShare  float64 // the share of the window that was held at that check
}

// bootstrap returns the length of the bootstrap, which is also the time between checks for falling behind.
func (l *Ladder) bootstrap() int { return max(1, l.Window/3) }

// held returns the share that has arrived of the layers low..high-1, in the given number of segments starting at from.
func (l *Ladder) held(from, segments, low, high int) float64 {
	var has, all float64
	for segment := from; segment < min(from+segments, l.Segments); segment++ {
		for layer := low; layer < high; layer++ {
			size := float64(l.Store.Size(Unit{segment, layer}))
			has += size * l.Store.Held(Unit{segment, layer})
			all += size
		}
	}
	if all == 0 {
		return 1
	}
	return has / all
}

// edge returns the first segment, starting at from, that lacks any of the watched layers. The window of units to fetch
// begins there.
func (l *Ladder) edge(from int) int {
	for from < l.Segments && l.held(from, 1, 0, l.Layers) == 1 {
		from++
	}
	return from
}

// Step updates Layers for a viewer that is at the given playback point, and has waited there for the given time.
// Playback may begin once Layers is above zero.
func (l *Ladder) Step(point, waited float64) {
	if l.Layers == 0 {
		l.stepBootstrap(point, waited)
		return
	}
	l.stepProbe(point)
	if point-l.lastCheck >= float64(l.bootstrap()) {
		l.dropLayerIfBehind(point)
	}
}

// stepBootstrap ends the bootstrap once all layers have arrived, or its time is up.
func (l *Ladder) stepBootstrap(point, waited float64) {
	at := int(point)
	whole := 0
	for whole < l.Top && l.held(at, l.bootstrap(), whole, whole+1) == 1 {
		whole++
	}
	if whole == l.Top || waited >= float64(l.bootstrap()) {
		l.Layers = max(1, whole)
		l.lastCheck = point
		l.lastShare = l.held(at, l.Window, 0, l.Layers)
	}
}

// stepProbe ends a probe that playback has reached, or starts one if the download is well ahead.
func (l *Ladder) stepProbe(point float64) {
	at := int(point)
	halfWindow := float64(l.Window) / 2
	if l.probing {
		if at < l.probeStart {
			return
		}
		l.probing = false
		if l.held(l.probeStart, l.Window, l.Layers, l.Layers+1) > enough {
			l.changeLayers(+1, point)
		} else {
			l.nextProbe = point + halfWindow
		}
		return
	}

	edge := l.edge(at)
	wellAhead := float64(edge)-point > halfWindow || edge == l.Segments
	if wellAhead && l.Layers < l.Top && point >= l.nextProbe {
		// The paper starts the probe at the edge. But if that is far ahead, the result would be delayed just as long.
		l.probing = true
		l.probeStart = min(edge, at+1+l.Window/2)
	}
}

// dropLayerIfBehind drops a layer if too little of the window is held, and that share has stopped growing. The paper
// has only the first condition, but that always holds just after the bootstrap.
func (l *Ladder) dropLayerIfBehind(point float64) {
	share := l.held(int(point), l.Window, 0, l.Layers)
	if share < enough && share <= l.lastShare && l.Layers > 1 {
		l.changeLayers(-1, point)
		return
	}
	l.lastCheck = point
	l.lastShare = share
}

func (l *Ladder) changeLayers(step int, point float64) {
	l.Layers += step
	l.probing = false
	l.lastCheck = point
	l.lastShare = l.held(int(point), l.Window, 0, l.Layers)
}

// Lacking appends the incomplete units of the layers low..high-1, in the given number of segments starting at from. It
// goes layer by layer.
func (l *Ladder) Lacking(units []Unit, from, segments, low, high int) []Unit {
	for layer := low; layer < high; layer++ {
		for segment := from; segment < min(from+segments, l.Segments); segment++ {
			if u := (Unit{segment, layer}); l.Store.Held(u) < 1 {
				units = append(units, u)
			}
		}
	}
	return units
}

// Utility returns the paper's U: how much a unit is worth. Low layers, small units and near segments are worth most.
func (l *Ladder) Utility(u Unit, point float64) float64 {
	importance := math.Pow(layerWeight, float64(l.Top-1-u.Layer))
	size := float64(max(1, l.Store.Size(u)))
	distance := max(0.1, float64(u.Segment)-point)
	return importance / size / math.Pow(distance, timeWeight)
}

// Order returns the units that must come before all else, and then the others that are worth fetching now.
func (l *Ladder) Order(point float64, random *rand.Rand) (urgent, others []Unit) {
	at := int(point)
	if l.Layers == 0 {
		return l.Lacking(nil, at, l.bootstrap(), 0, l.Top), nil
	}
	others = l.Lacking(nil, max(l.edge(at), at+1), l.Window, 0, l.Layers)
	if l.probing {
		others = l.Lacking(others, l.probeStart, l.Window, l.Layers, l.Layers+1)
	}

	// Sorting by these random keys is the same as drawing the units one by one, each with a probability in proportion
	// to its utility.
	keys := make(map[Unit]float64, len(others))
	for _, u := range others {
		keys[u] = random.ExpFloat64() / l.Utility(u, point)
	}
	slices.SortFunc(others, func(a, b Unit) int { return cmp.Compare(keys[a], keys[b]) })
	return l.Lacking(nil, at, min(urgentPieces, l.bootstrap()), 0, 1), others
}
