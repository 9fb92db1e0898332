package sim

import (
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
)

const (
	// groundOverhead is the bytes on the wire for each byte of payload. It adds TCP's headers and acknowledgements
	// over Ethernet.
	groundOverhead = 1.06
	// askInterval is how often a site that wants pieces asks its neighbours again.
	askInterval = time.Second
	// optimisticOdds models the optimistic unchoke: one time in so many, a site does not prefer the peers that
	// have given it pieces.
	optimisticOdds = 4
)

// peer is a site's part in the swarm.
type peer struct {
	neighbours         []*site
	uploads, downloads []*transfer
	recentSources      [4]*site      // the sites that last gave it a piece, the latest first
	interested         bool          // it wants some piece from the ground
	listed             bool          // it is in traffic.interestedSites
	lastSearch         time.Duration // when it last looked for neighbours
	wake               event         // its next call of requestPieces
}

// traffic is the state of the ground as a whole.
type traffic struct {
	all      float64 // bytes carried
	origin   float64 // the part of all that the origin sent
	crossing float64 // the part of all that went from one autonomous system to another

	// interestedSites is the list that the origin picks from. It has no order, and a site that loses interest
	// stays in it until it is next picked.
	interestedSites []*site
	interestedCount int // how many sites are interested now
}

// transfer is a piece on its way. Each end shares its link evenly among its transfers.
type transfer struct {
	event    // fires when the last byte arrives
	from, to *site
	piece    int
	left     float64       // bytes that were still to be sent at the time since
	rate     float64       // bytes a second
	since    time.Duration // it lies in the future until the first byte has made the trip
}

// findNeighbours connects a site to random others, as a tracker's peer list would.
func (w *world) findNeighbours(s *site) {
	s.lastSearch = w.now
	if w.exchange == originOnly {
		return
	}
	for tries := 0; len(s.neighbours) < w.neighbours && tries < 2*w.neighbours; tries++ {
		pool := w.arrived
		if w.random.Float64() < float64(w.near) {
			pool = w.bySystem[s.system]
		}
		// If peers leave, the latest arrivals are the likeliest to be still there.
		if tries >= w.neighbours && w.stay < w.limit {
			pool = pool[max(0, len(pool)-4*w.neighbours):]
		}
		other := pool[w.random.IntN(len(pool))]
		if other != s && other.present && !slices.Contains(s.neighbours, other) {
			s.neighbours = append(s.neighbours, other)
			other.neighbours = append(other.neighbours, s)
		}
	}
}

func (w *world) setInterested(s *site, interested bool) {
	switch {
	case interested && !s.interested:
		w.ground.interestedCount++
	case s.interested && !interested:
		w.ground.interestedCount--
	}
	s.interested = interested
	if interested && !s.listed {
		s.listed = true
		w.ground.interestedSites = append(w.ground.interestedSites, s)
	}
}

// requestPieces has a site ask its neighbours and the origin for pieces. It repeats while the site wants any.
func (w *world) requestPieces(s *site) {
	w.setInterested(s, s.present && !s.done && w.wantsGround(s))
	if !s.interested {
		return
	}
	if len(s.neighbours) < w.neighbours/2 || s.lastSearch == 0 {
		w.findNeighbours(s)
	}

	start := w.random.IntN(1 + len(s.neighbours))
	for i := range s.neighbours {
		w.tryTransfer(s.neighbours[(start+i)%len(s.neighbours)], s)
	}
	w.tryTransfer(w.origin, s)
	w.schedule(&s.wake, askInterval)
}

// wantsGround reports whether a site lacks a piece that it does not leave to the sky.
func (w *world) wantsGround(s *site) bool {
	if s.viewer != nil {
		return len(w.viewerOrder(s)) > 0
	}
	promised := w.promisedTo(s)
	return w.choices-s.held > promised.Count()-s.have.CountAmong(0, promised)
}

// fillUploadSlots starts uploads from a site while it has free slots. It models BitTorrent's choking, but decides
// again for each piece.
func (w *world) fillUploadSlots(s *site) {
	if s == w.origin {
		w.fillOriginSlots()
		return
	}
	if w.ground.interestedCount == 0 || len(s.neighbours) == 0 || !w.canUpload(s) {
		return
	}

	// Tit for tat: a site that is still downloading first serves those that have served it.
	if !s.done && w.random.IntN(optimisticOdds) > 0 {
		for _, other := range s.recentSources {
			if other != nil {
				w.tryTransfer(s, other)
			}
		}
	}
	start := w.random.IntN(len(s.neighbours))
	for i := 0; i < len(s.neighbours) && w.canUpload(s); i++ {
		w.tryTransfer(s, s.neighbours[(start+i)%len(s.neighbours)])
	}
}

// fillOriginSlots starts uploads to random interested sites. Every site is a neighbour of the origin.
func (w *world) fillOriginSlots() {
	for range 4 * w.slots {
		list := w.ground.interestedSites
		if len(list) == 0 || !w.canUpload(w.origin) {
			return
		}
		i := w.random.IntN(len(list))
		if list[i].interested {
			w.tryTransfer(w.origin, list[i])
			continue
		}
		last := len(list) - 1
		list[i].listed = false
		list[i] = list[last]
		w.ground.interestedSites = list[:last]
	}
}

// canUpload reports whether a site has a free upload slot. A web server has no limit.
func (w *world) canUpload(s *site) bool {
	return s.present && len(s.uploads) < w.slots || w.exchange == originOnly
}

// tryTransfer starts a transfer if both ends have room, there is none between them yet, and a piece is suitable.
func (w *world) tryTransfer(from, to *site) {
	if !to.interested || len(to.downloads) >= w.connections || !w.canUpload(from) {
		return
	}
	if slices.ContainsFunc(to.downloads, func(t *transfer) bool { return t.from == from }) {
		return
	}
	piece, ok := w.choose(from, to)
	if !ok {
		return
	}

	bytes := float64(w.layout.PieceSize(piece % w.pieces()))
	// A SatTorrent peer sends a site with a dish only the symbols that the dish missed.
	if to.receiver != nil && (from.receiver != nil || from == w.origin) {
		bytes = min(bytes, float64(to.Missed(piece)*to.beam.symbol))
	}
	t := &transfer{from: from, to: to, piece: piece, left: bytes * groundOverhead, since: w.now + 2*w.groundDelay}
	t.fire = func() { w.deliver(t) }
	from.uploads = append(from.uploads, t)
	to.downloads = append(to.downloads, t)
	w.shareLinks(t)
}

func (s *site) fetching(piece int) bool { return indexOfPiece(s.downloads, piece) >= 0 }

// indexOfPiece returns the index of the first transfer of a piece, or -1.
func indexOfPiece(transfers []*transfer, piece int) int {
	return slices.IndexFunc(transfers, func(t *transfer) bool { return t.piece == piece })
}

// choose picks the piece that one site sends to another.
func (w *world) choose(from, to *site) (piece int, ok bool) {
	if to.viewer != nil {
		return w.chooseMostUrgent(from, to)
	}
	return w.chooseRarest(from, to)
}

func (w *world) chooseMostUrgent(from, to *site) (best int, ok bool) {
	w.viewerOrder(to) // brings to.urgency up to date
	for piece := range from.have.Without(to.have) {
		moreUrgent := !ok || to.urgency[piece] > to.urgency[best]
		if to.urgency[piece] > 0 && moreUrgent && !to.fetching(piece) {
			best = piece
			ok = true
		}
	}
	return best, ok
}

// chooseRarest picks at random among the rarest pieces that the sky has not promised.
func (w *world) chooseRarest(from, to *site) (best int, ok bool) {
	if to.held+len(to.downloads) >= w.pieces() {
		return 0, false
	}
	promised := w.promisedTo(to)
	var fewestHolders int32
	equals := 0
	for piece := range from.have.Without(to.have) {
		holders := w.holders[piece]
		if from == w.origin && indexOfPiece(from.uploads, piece) >= 0 {
			holders++ // The origin avoids sending one piece twice at a time.
		}
		if ok && holders > fewestHolders || promised.Has(piece) || to.fetching(piece) {
			continue
		}
		if !ok || holders < fewestHolders {
			fewestHolders = holders
			equals = 0
		}
		equals++
		if w.random.IntN(equals) == 0 {
			best = piece
			ok = true
		}
	}
	return best, ok
}

// shareLinks sets new rates after a transfer has begun or ended, for every transfer that uses one of its two links.
func (w *world) shareLinks(changed *transfer) {
	for _, list := range [][]*transfer{changed.from.uploads, changed.to.downloads} {
		for _, t := range list {
			upShare := t.from.up / float64(len(t.from.uploads))
			downShare := t.to.down / float64(len(t.to.downloads))
			if rate := min(upShare, downShare); rate != t.rate {
				w.countProgress(t)
				t.rate = rate
				w.schedule(&t.event, t.since-w.now+time.Duration(t.left/rate*float64(time.Second)))
			}
		}
	}
}

// countProgress adds what a transfer has moved since its last count to the totals.
func (w *world) countProgress(t *transfer) {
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

// endTransfer removes a transfer, finished or not.
func (w *world) endTransfer(t *transfer) {
	w.countProgress(t)
	w.cancel(&t.event)
	same := func(other *transfer) bool { return other == t }
	t.from.uploads = slices.DeleteFunc(t.from.uploads, same)
	t.to.downloads = slices.DeleteFunc(t.to.downloads, same)
	w.shareLinks(t)
}

// deliver completes a transfer, and starts the next ones at both of its ends.
func (w *world) deliver(t *transfer) {
	w.endTransfer(t)
	copy(t.to.recentSources[1:], t.to.recentSources[:])
	t.to.recentSources[0] = t.from
	w.gain(t.to, t.piece)
	if t.to.receiver != nil {
		t.to.Solve()
	}

	if t.from == w.origin && w.exchange == originOnly {
		w.tryTransfer(t.from, t.to)
	}
	w.fillUploadSlots(t.from)
	if len(t.to.downloads) == 0 {
		w.requestPieces(t.to)
	}
}

// gain gives a site a piece that came by the sky or the ground, and cancels any download of that piece.
func (w *world) gain(s *site, piece int) {
	if s.have.Has(piece) {
		return
	}
	if i := indexOfPiece(s.downloads, piece); i >= 0 {
		t := s.downloads[i]
		w.endTransfer(t)
		defer w.fillUploadSlots(t.from)
	}
	w.store(s, piece)
	w.fillUploadSlots(s)
}

// promisedTo returns the pieces that a site expects from the sky. There are none if it has no dish, if the planner is
// the paper's, or if the planner does not serve its dish.
func (w *world) promisedTo(s *site) bitfield.Bitfield {
	if s.receiver == nil || s.dish == nil || s.reported && !s.dish.Served() {
		return bitfield.Bitfield{}
	}
	return s.beam.promised
}
