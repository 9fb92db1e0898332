package sim

import (
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
)

const (
	// groundOverhead is the bytes on a wire for each of payload: TCP's headers and acknowledgements over Ethernet.
	groundOverhead = 1.06
	askInterval    = time.Second
	// One upload in optimism goes to any peer that is interested, and not to the one that last gave something.
	optimism = 4
)

// peer is a site's part in the swarm.
type peer struct {
	neighbours         []*site
	uploads, downloads []*transfer
	benefactors        [4]*site // that last gave it a piece, the latest first
	listed             bool     // among those that the origin chooses from
	hungry             bool     // it wants something of the ground
	met                time.Duration
	wake               event
}

// traffic is what the ground has carried, in bytes.
type traffic struct {
	all, origin, crossing float64
	hungry                []*site // in no order, with some that no longer are
	wanting               int     // those that are
}

// transfer is a piece on its way. Each end shares its link evenly among its transfers.
type transfer struct {
	event
	from, to   *site
	piece      int
	left, rate float64
	since      time.Duration
}

// meet gives a site neighbours, as a tracker would.
func (w *world) meet(s *site) {
	s.met = w.now
	for tries := 0; len(s.neighbours) < w.neighbours && tries < 2*w.neighbours && w.exchange != originOnly; tries++ {
		pool := w.arrived
		if w.random.Float64() < float64(w.near) {
			pool = w.crowd[s.system]
		}
		// Where peers leave, those that came last are the likeliest to be there.
		if tries >= w.neighbours && w.stay < w.limit {
			pool = pool[max(0, len(pool)-4*w.neighbours):]
		}
		if other := pool[w.random.IntN(len(pool))]; other != s && other.present && !slices.Contains(s.neighbours, other) {
			s.neighbours, other.neighbours = append(s.neighbours, other), append(other.neighbours, s)
		}
	}
}

func (w *world) setHungry(s *site, hungry bool) {
	if hungry && !s.hungry {
		w.ground.wanting++
	} else if s.hungry && !hungry {
		w.ground.wanting--
	}
	s.hungry = hungry
	if hungry && !s.listed {
		s.listed, w.ground.hungry = true, append(w.ground.hungry, s)
	}
}

// ask has a site request what it wants of its neighbours, and again later for as long as it wants something.
func (w *world) ask(s *site) {
	w.setHungry(s, s.present && !s.done && w.wantsGround(s))
	if !s.hungry {
		return
	}
	if len(s.neighbours) < w.neighbours/2 || s.met == 0 {
		w.meet(s)
	}
	for i, start := 0, w.random.IntN(1+len(s.neighbours)); i < len(s.neighbours); i++ {
		w.try(s.neighbours[(start+i)%len(s.neighbours)], s)
	}
	w.try(w.origin, s)
	w.move(&s.wake, askInterval)
}

func (w *world) wantsGround(s *site) bool {
	if s.viewer != nil {
		return len(w.viewerOrder(s)) > 0
	}
	promised := w.promisedTo(s)
	return w.universe-s.held > promised.Count()-s.have.CountAmong(0, promised)
}

// offer has a site fill its free slots: the choking of BitTorrent, decided anew for each piece.
func (w *world) offer(s *site) {
	if s == w.origin {
		for tries := 0; tries < 4*w.slots && len(w.ground.hungry) > 0 && w.free(s); tries++ {
			list := w.ground.hungry
			i := w.random.IntN(len(w.ground.hungry))
			if list[i].hungry {
				w.try(s, list[i])
			} else {
				list[i].listed, list[i], w.ground.hungry = false, list[len(list)-1], list[:len(list)-1]
			}
		}
		return
	}
	if w.ground.wanting == 0 || len(s.neighbours) == 0 || !w.free(s) {
		return
	}
	if !s.done && w.random.IntN(optimism) > 0 {
		for _, other := range s.benefactors {
			if other != nil {
				w.try(s, other)
			}
		}
	}
	for i, start := 0, w.random.IntN(len(s.neighbours)); i < len(s.neighbours) && w.free(s); i++ {
		w.try(s, s.neighbours[(start+i)%len(s.neighbours)])
	}
}

func (w *world) free(s *site) bool {
	return s.present && len(s.uploads) < w.slots || w.exchange == originOnly
}

// try starts a transfer if both ends have room, and there is a piece for it.
func (w *world) try(from, to *site) {
	if !to.hungry || len(to.downloads) >= w.connections || !w.free(from) || slices.ContainsFunc(to.downloads, func(t *transfer) bool { return t.from == from }) {
		return
	}
	piece, ok := w.choose(from, to)
	if !ok {
		return
	}
	bytes := float64(w.layout.PieceSize(piece % w.pieces()))
	// A SatTorrent peer sends a dish only what it missed.
	if to.receiver != nil && (from.receiver != nil || from == w.origin) {
		bytes = min(bytes, float64(to.Missed(piece)*to.beam.symbol))
	}
	t := &transfer{from: from, to: to, piece: piece, left: bytes * groundOverhead, since: w.now + 2*w.groundDelay}
	t.fire = func() { w.deliver(t) }
	from.uploads = append(from.uploads, t)
	to.downloads = append(to.downloads, t)
	w.share(t)
}

func (s *site) fetching(piece int) bool {
	return slices.ContainsFunc(s.downloads, func(t *transfer) bool { return t.piece == piece })
}

// choose picks the rarest piece, or for a viewer the first in its order.
func (w *world) choose(from, to *site) (best int, ok bool) {
	if to.viewer != nil {
		w.viewerOrder(to)
		for piece := range from.have.Without(to.have) {
			if to.urgency[piece] > 0 && (!ok || to.urgency[piece] > to.urgency[best]) && !to.fetching(piece) {
				best, ok = piece, true
			}
		}
		return best, ok
	}
	if to.held+len(to.downloads) >= w.pieces() {
		return 0, false
	}
	var least int32
	promised := w.promisedTo(to)
	equals := 0
	for piece := range from.have.Without(to.have) {
		holders := w.holders[piece]
		if from == w.origin && slices.ContainsFunc(from.uploads, func(t *transfer) bool { return t.piece == piece }) {
			holders++
		}
		if ok && holders > least || promised.Has(piece) || to.fetching(piece) {
			continue
		}
		if !ok || holders < least {
			least, equals = holders, 0
		}
		equals++
		if w.random.IntN(equals) == 0 {
			best, ok = piece, true
		}
	}
	return best, ok
}

// share sets the rates of the transfers that have an end in common with one that has begun or ended.
func (w *world) share(changed *transfer) {
	for _, list := range [][]*transfer{changed.from.uploads, changed.to.downloads} {
		for _, t := range list {
			if rate := min(t.from.up/float64(len(t.from.uploads)), t.to.down/float64(len(t.to.downloads))); rate != t.rate {
				w.account(t)
				t.rate = rate
				w.move(&t.event, t.since-w.now+time.Duration(t.left/rate*float64(time.Second)))
			}
		}
	}
}

func (w *world) account(t *transfer) {
	if w.now <= t.since {
		return
	}
	moved := min(t.left, t.rate*(w.now-t.since).Seconds())
	t.left -= moved
	t.since = w.now
	w.ground.all += moved
	if t.from == w.origin {
		w.ground.origin += moved
	}
	if t.from.system != t.to.system {
		w.ground.crossing += moved
	}
}

func (w *world) drop(t *transfer) {
	w.account(t)
	w.cancel(&t.event)
	same := func(other *transfer) bool { return other == t }
	t.from.uploads = slices.DeleteFunc(t.from.uploads, same)
	t.to.downloads = slices.DeleteFunc(t.to.downloads, same)
	w.share(t)
}

func (w *world) deliver(t *transfer) {
	w.drop(t)
	copy(t.to.benefactors[1:], t.to.benefactors[:])
	t.to.benefactors[0] = t.from
	w.gain(t.to, t.piece)
	if t.to.receiver != nil {
		t.to.Solve()
	}
	if t.from == w.origin && w.exchange == originOnly {
		w.try(t.from, t.to)
	}
	w.offer(t.from)
	if len(t.to.downloads) == 0 {
		w.ask(t.to)
	}
}

// gain takes a piece from either link.
func (w *world) gain(s *site, piece int) {
	if s.have.Has(piece) {
		return
	}
	if i := slices.IndexFunc(s.downloads, func(t *transfer) bool { return t.piece == piece }); i >= 0 {
		t := s.downloads[i]
		w.drop(t)
		defer w.offer(t.from)
	}
	w.store(s, piece)
	w.offer(s)
}

func (w *world) promisedTo(s *site) bitfield.Bitfield {
	if s.receiver == nil || s.dish == nil || s.reported && !s.dish.Served() {
		return bitfield.Bitfield{}
	}
	return s.beam.promised
}
