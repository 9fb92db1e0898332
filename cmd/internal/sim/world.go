package sim

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// codedUniverse is how many different combinations an origin has for each piece of a coded exchange.
const codedUniverse = 4

// site is a peer, or the origin.
type site struct {
	up, down float64 // bytes a second
	system   int
	have     bitfield.Bitfield
	held     int
	arrived  time.Duration
	finished time.Duration // since it arrived
	present  bool
	done     bool

	peer
	*receiver // nil without a dish
	*viewer   // nil unless there is a video
}

// world is one run.
type world struct {
	params
	agenda
	random   *rand.Rand
	layout   generation.Layout
	universe int // the pieces that there are to choose from
	origin   *site
	all      []*site
	crowd    [][]*site // those that have arrived, by system
	arrived  []*site
	holders  []int32
	beamList []*beam
	active   int // sites that are yet to finish
	stored   int // pieces, at all of them
	ground   traffic
}

func newWorld(p params, seed, repeat uint64) *world {
	w := &world{params: p, random: rand.New(rand.NewPCG(seed, repeat)), layout: generation.Layout{Length: int64(p.size), PieceLength: int64(p.pieceSize)}, active: p.sites}
	w.universe = p.pieces()
	if p.exchange == codedPieces {
		w.universe *= codedUniverse
	}
	w.holders, w.crowd = slices.Repeat([]int32{1}, w.universe), make([][]*site, p.systems)
	w.origin = &site{up: float64(p.originUp) / 8, system: -1, have: bitfield.Full(w.universe), present: true, done: true}
	for i := 0; i < p.beams && p.dishes > 0; i++ {
		w.beamList = append(w.beamList, w.newBeam())
	}
	dishes := w.random.Perm(p.sites)
	faster := w.random.Perm(p.sites)
	for i := range p.sites {
		s := &site{up: float64(p.up) / 8, down: float64(p.down) / 8, system: w.random.IntN(p.systems), have: bitfield.New(w.universe)}
		if float64(faster[i])+0.5 < float64(p.faster)*float64(p.sites) {
			s.up = float64(p.fasterUp) / 8
		}
		if float64(dishes[i])+0.5 < float64(p.dishes)*float64(p.sites) {
			s.receiver = w.newReceiver(s, w.beamList[dishes[i]%p.beams])
		}
		w.all = append(w.all, s)
		w.after(time.Duration(float64(p.arrivals)*float64(i)/float64(max(1, p.sites-1))), func() { w.arrive(s) })
	}
	return w
}

func (w *world) run(ctx context.Context, progress func(share float64)) error {
	for steps := 0; w.active > 0 && w.step(w.limit); steps++ {
		if steps%256 == 0 {
			progress(float64(w.stored) / float64(w.sites*w.pieces()))
			if ctx.Err() != nil {
				return ctx.Err()
			}
		}
	}
	progress(1)
	return nil
}

func (w *world) arrive(s *site) {
	s.arrived = w.now
	s.present = true
	s.wake.fire = func() { w.ask(s) }
	if w.videoRate > 0 {
		w.startViewer(s)
	}
	if n := int(float64(w.held)*float64(w.pieces()) + 0.5); n > 0 {
		for _, piece := range w.random.Perm(w.pieces())[:n] {
			w.store(s, piece)
		}
	}
	w.arrived = append(w.arrived, s)
	w.crowd[s.system] = append(w.crowd[s.system], s)
	if s.receiver != nil {
		w.tune(s)
	} else {
		w.move(&s.wake, 2*w.groundDelay)
	}
}

// store gives a site a piece.
func (w *world) store(s *site, piece int) {
	s.have.Set(piece)
	w.holders[piece]++
	w.stored++
	s.held++
	if s.held == w.pieces() && s.viewer == nil {
		w.finish(s)
	}
}

func (w *world) finish(s *site) {
	s.done = true
	s.finished = w.now - s.arrived
	w.active--
	w.setHungry(s, false)
	if w.stay < w.limit {
		w.after(w.stay, func() { w.leave(s) })
	}
}

func (w *world) leave(s *site) {
	s.present = false
	for piece := range s.have.All() {
		w.holders[piece]--
	}
	for _, t := range slices.Concat(s.uploads, s.downloads) {
		w.drop(t)
	}
	for _, other := range s.neighbours {
		other.neighbours = slices.DeleteFunc(other.neighbours, func(n *site) bool { return n == s })
	}
}
