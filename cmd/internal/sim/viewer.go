package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/playback"
)

const viewTick = 250 * time.Millisecond

// viewer is a site's player. With layers, piece i is layer i mod layers of segment i ÷ layers.
type viewer struct {
	player  playback.Clock
	ladder  playback.Ladder
	edge    int // the first segment that cannot be played
	order   []int
	urgency []int32       // by piece, from its place in that; zero if it is not there
	ordered time.Duration // when that goes stale

	segments, layerSum, jitters, lastLayers int // of what has been played
}

// shelf is a site's layered video.
type shelf struct {
	*site
	layers int
}

func (s shelf) Held(u playback.Unit) float64 {
	return float64(s.have.CountIn(u.Segment*s.layers+u.Layer, u.Segment*s.layers+u.Layer+1))
}

func (shelf) Size(playback.Unit) int64 { return 1 }

func (w *world) height() int { return max(1, w.layers) }

func (w *world) segment() time.Duration {
	return w.videoRate.Time(int64(w.pieceSize) * int64(w.height()))
}

func (w *world) startViewer(s *site) {
	s.viewer = &viewer{urgency: make([]int32, w.pieces()), ladder: playback.Ladder{
		Shelf: shelf{s, w.height()}, Segments: w.pieces() / w.height(), Top: w.height(), Window: max(3, int(playback.Window/w.segment())),
	}}
	tick := new(event)
	tick.fire = func() {
		w.play(s)
		if !s.done {
			w.move(tick, viewTick)
		}
	}
	w.move(tick, viewTick)
}

func (w *world) play(s *site) {
	v := s.viewer
	segment := w.segment()
	for v.edge < v.ladder.Segments && s.have.Has(v.edge*w.height()) {
		v.edge++
	}
	has := time.Duration(v.edge) * segment
	if w.layers > 0 {
		v.ladder.Step(float64(v.player.At)/float64(segment), float64(w.now-s.arrived)/float64(segment))
		if v.ladder.Layers == 0 {
			has = 0 // every rule is given the same wait at the start
		}
	}
	v.player.Advance(viewTick, has, v.edge < v.ladder.Segments || has == 0)
	for ; time.Duration(v.segments)*segment < v.player.At; v.segments++ {
		layers := 1
		for layers < w.layers && s.have.Has(v.segments*w.layers+layers) {
			layers++
		}
		if v.segments > 0 && layers != v.lastLayers {
			v.jitters++
		}
		v.layerSum += layers
		v.lastLayers = layers
	}
	if v.player.At >= time.Duration(v.ladder.Segments)*segment {
		w.finish(s)
	} else if s.wake.place == 0 && s.held < w.pieces() && (s.receiver == nil || s.reported) {
		w.move(&s.wake, 0)
	}
}

// viewerOrder returns the pieces that a viewer wants of the ground. It is drawn again once a segment.
func (w *world) viewerOrder(s *site) []int {
	if v := s.viewer; w.now >= v.ordered {
		v.ordered = w.now + w.segment()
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

func (w *world) policyOrder(s *site) []int {
	due := func(piece int) time.Duration { return time.Duration(piece)*w.segment() - s.player.At }
	view := playback.View{Holders: w.holders, Peers: int(slices.Max(w.holders)), Pieces: w.pieces(), Buffer: due(s.edge), Remaining: due(w.pieces())}
	promised := w.promisedTo(s)
	ahead := 0.0
	for piece := s.edge; piece < w.pieces(); piece++ {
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
	if len(order) > 0 && view.Missing[0] == s.edge && view.Buffer < playback.Cushion { // the player is waiting for it
		order = append([]int{s.edge}, order...)
	}
	return order
}

// layerOrder has the two rules that the paper compares itself with, as it describes them. Both keep their
// window at the playback point and choose without chance: one by utility, and one layer after layer.
func (w *world) layerOrder(s *site) (order []int) {
	point := float64(s.player.At) / float64(w.segment())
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
