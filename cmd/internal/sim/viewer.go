package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/playback"
)

const viewTick = 250 * time.Millisecond

// viewer is a site's player. In a layered video, piece i is layer i%layers of segment i/layers.
type viewer struct {
	player   playback.Clock
	ladder   playback.Ladder
	firstGap int // the first segment whose base layer is missing

	order        []int         // the pieces to fetch from the ground, the most urgent first
	urgency      []int32       // by piece: higher for those earlier in order, and zero for those not in it
	orderExpires time.Duration // when order must be computed again

	// These count what has been played.
	segments   int
	layerSum   int // the layers of all those segments together
	jitters    int // how often the number of layers changed
	lastLayers int // the layers of the latest segment
}

// layerStore shows the ladder which parts of a layered video a site holds.
type layerStore struct {
	*site
	layers int
}

func (s layerStore) Held(u playback.Unit) float64 {
	piece := u.Segment*s.layers + u.Layer
	return float64(s.have.CountIn(piece, piece+1))
}

func (layerStore) Size(playback.Unit) int64 { return 1 }

// layerCount counts a video without layers as one layer.
func (w *world) layerCount() int { return max(1, w.layers) }

// segmentLength is the playing time of a segment, which has one piece for each layer.
func (w *world) segmentLength() time.Duration {
	return w.videoRate.Time(int64(w.pieceSize) * int64(w.layerCount()))
}

func (w *world) startViewer(s *site) {
	s.viewer = &viewer{urgency: make([]int32, w.pieces()), ladder: playback.Ladder{
		Store:    layerStore{s, w.layerCount()},
		Segments: w.pieces() / w.layerCount(),
		Top:      w.layerCount(),
		Window:   max(3, int(playback.Window/w.segmentLength())),
	}}
	tick := new(event)
	tick.fire = func() {
		w.play(s)
		if !s.done {
			w.schedule(tick, viewTick)
		}
	}
	w.schedule(tick, viewTick)
}

// play advances a site's player by one viewTick.
func (w *world) play(s *site) {
	v := s.viewer
	segment := w.segmentLength()
	for v.firstGap < v.ladder.Segments && s.have.Has(v.firstGap*w.layerCount()) {
		v.firstGap++
	}
	playable := time.Duration(v.firstGap) * segment
	if w.layers > 0 {
		v.ladder.Step(float64(v.player.At)/float64(segment), float64(w.now-s.arrived)/float64(segment))
		if v.ladder.Layers == 0 {
			playable = 0 // Every layering rule gets the ladder's wait at the start, so that they compare fairly.
		}
	}
	v.player.Advance(viewTick, playable, v.firstGap < v.ladder.Segments || playable == 0)
	w.countPlayedLayers(s)

	if v.player.At >= time.Duration(v.ladder.Segments)*segment {
		w.finish(s)
		return
	}
	awaitsFirstPlan := s.receiver != nil && !s.reported
	if !s.wake.scheduled() && s.held < w.pieces() && !awaitsFirstPlan {
		w.schedule(&s.wake, 0)
	}
}

// countPlayedLayers records how many layers the site had for each segment that its player has newly entered.
func (w *world) countPlayedLayers(s *site) {
	v := s.viewer
	for time.Duration(v.segments)*w.segmentLength() < v.player.At {
		layers := 1
		for layers < w.layers && s.have.Has(v.segments*w.layers+layers) {
			layers++
		}
		if v.segments > 0 && layers != v.lastLayers {
			v.jitters++
		}
		v.layerSum += layers
		v.lastLayers = layers
		v.segments++
	}
}

// viewerOrder returns the pieces that a viewer wants from the ground. It computes them again once a segment.
func (w *world) viewerOrder(s *site) []int {
	if v := s.viewer; w.now >= v.orderExpires {
		v.orderExpires = w.now + w.segmentLength()
		if w.layers > 0 {
			v.order = w.layerOrder(s)
		} else {
			v.order = w.policyOrder(s)
		}
		clear(v.urgency)
		for i, piece := range slices.Backward(v.order) {
			v.urgency[piece] = int32(len(v.order) - i)
		}
	}
	return s.order
}

// policyOrder orders the missing pieces by the run's policy. It leaves out those that the sky will bring in time.
func (w *world) policyOrder(s *site) []int {
	due := func(piece int) time.Duration { return time.Duration(piece)*w.segmentLength() - s.player.At }
	view := playback.View{
		Holders:   w.holders,
		Peers:     int(slices.Max(w.holders)),
		Pieces:    w.pieces(),
		Buffer:    due(s.firstGap),
		Remaining: due(w.pieces()),
	}
	promised := w.promisedTo(s)
	ahead := 0.0 // promised bytes that the sky must send up to this piece
	for piece := s.firstGap; piece < w.pieces(); piece++ {
		if s.have.Has(piece) {
			continue
		}
		if promised.Has(piece) {
			ahead += float64(w.pieceSize)
			if !playback.TooLate(due(piece), ahead, float64(w.skyRate)/8) {
				continue
			}
		}
		view.Missing = append(view.Missing, piece)
	}

	order := w.policy.Order(view, len(view.Missing), w.random)
	// A piece that the player is about to wait for comes first, whatever the policy.
	if len(order) > 0 && view.Missing[0] == s.firstGap && view.Buffer < playback.Cushion {
		order = append([]int{s.firstGap}, order...)
	}
	return order
}

// layerOrder orders the missing pieces of a layered video. Besides the ladder it has the two rules that the ladder's
// paper compares itself with, as that paper describes them. Both keep their window at the playback point and use no
// randomness: knapsack goes by utility, and PALS takes one layer after another.
func (w *world) layerOrder(s *site) (order []int) {
	point := float64(s.player.At) / float64(w.segmentLength())
	var units []playback.Unit
	if w.layering == ladderRule {
		units = slices.Concat(s.ladder.Order(point, w.random))
	} else {
		units = s.ladder.Lacking(nil, int(point), s.ladder.Window, 0, w.layers)
	}
	if w.layering == knapsackRule {
		slices.SortStableFunc(units, func(a, b playback.Unit) int {
			return cmp.Compare(s.ladder.Utility(b, point), s.ladder.Utility(a, point))
		})
	}
	for _, u := range units {
		order = append(order, u.Segment*w.layers+u.Layer)
	}
	return order
}
