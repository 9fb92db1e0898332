package sim

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/units"
)

// combinationsPerPiece is how many different combinations the origin has for each piece, in a coded exchange.
const combinationsPerPiece = 4

// site is a peer, or the origin.
type site struct {
	up, down float64 // bytes a second
	system   int     // its autonomous system
	have     bitfield.Bitfield
	held     int           // how many pieces are in have
	arrived  time.Duration // when it arrived
	finished time.Duration // how long it took, from its arrival
	present  bool          // it has arrived, and has not left
	done     bool          // it has the file, or has watched the whole video

	peer
	*receiver // nil without a dish
	*viewer   // nil unless there is a video
}

// world is the state of one run.
type world struct {
	params
	eventQueue
	random   *rand.Rand
	layout   generation.Layout
	choices  int // how many different pieces, or combinations, a site can fetch
	origin   *site
	arrived  []*site   // in the order of their arrival
	bySystem [][]*site // the same sites, by autonomous system
	holders  []int32   // by piece, how many present sites hold it, with the origin
	beamList []*beam
	active   int // how many sites have not finished
	stored   int // how many pieces all the sites have gained
	ground   traffic
}

// newWorld lays out a run, and schedules the arrival of its sites.
func newWorld(p params, seed, repeat uint64) *world {
	w := &world{
		params:   p,
		random:   rand.New(rand.NewPCG(seed, repeat)),
		layout:   generation.Layout{Length: int64(p.size), PieceLength: int64(p.pieceSize)},
		choices:  p.pieces(),
		bySystem: make([][]*site, p.systems),
		active:   p.sites,
	}
	if p.exchange == codedPieces {
		w.choices *= combinationsPerPiece
	}
	w.holders = slices.Repeat([]int32{1}, w.choices)
	w.origin = &site{up: float64(p.originUp) / 8, system: -1, have: bitfield.Full(w.choices), present: true, done: true}
	if p.dishes > 0 {
		for range p.beams {
			w.beamList = append(w.beamList, w.newBeam())
		}
	}
	w.addSites()
	return w
}

func (w *world) addSites() {
	// Each site draws a rank, and the lowest ranks get a dish or a faster link. That keeps the shares exact.
	dishRanks := w.random.Perm(w.sites)
	fasterRanks := w.random.Perm(w.sites)
	within := func(rank int, share units.Share) bool { return float64(rank)+0.5 < float64(share)*float64(w.sites) }

	for i := range w.sites {
		s := &site{
			up:     float64(w.up) / 8,
			down:   float64(w.down) / 8,
			system: w.random.IntN(w.systems),
			have:   bitfield.New(w.choices),
		}
		if within(fasterRanks[i], w.faster) {
			s.up = float64(w.fasterUp) / 8
		}
		if within(dishRanks[i], w.dishes) {
			s.receiver = w.newReceiver(s, w.beamList[dishRanks[i]%w.beams])
		}
		arrival := time.Duration(float64(w.arrivals) * float64(i) / float64(max(1, w.sites-1)))
		w.after(arrival, func() { w.arrive(s) })
	}
}

// run fires events until every site has finished, the time limit is reached, or ctx ends.
func (w *world) run(ctx context.Context, progress func(share float64)) error {
	for steps := 0; w.active > 0; steps++ {
		if !w.step(w.limit) {
			break
		}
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
	s.wake.fire = func() { w.requestPieces(s) }
	if w.videoRate > 0 {
		w.startViewer(s)
	}
	if n := int(float64(w.held)*float64(w.pieces()) + 0.5); n > 0 {
		for _, piece := range w.random.Perm(w.pieces())[:n] {
			w.store(s, piece)
		}
	}
	w.arrived = append(w.arrived, s)
	w.bySystem[s.system] = append(w.bySystem[s.system], s)
	if s.receiver != nil {
		w.startDish(s)
	} else {
		w.schedule(&s.wake, 2*w.groundDelay)
	}
}

// store records that a site holds a piece. Unlike gain, it starts and ends no transfer.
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
	w.setInterested(s, false)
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
		w.endTransfer(t)
	}
	for _, other := range s.neighbours {
		other.neighbours = slices.DeleteFunc(other.neighbours, func(n *site) bool { return n == s })
	}
}
