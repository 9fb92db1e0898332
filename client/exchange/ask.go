package exchange

import (
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/multicast/code"
)

const (
	// A request is late, and its symbols are asked of another, after lateFactor
	// times the typical time. In the end game, when nothing else is left to ask
	// for, endGameFactor is enough.
	lateFactor    = 4
	endGameFactor = 1.5
	minLate       = 1500 * time.Millisecond
	minEndGame    = 250 * time.Millisecond
	// A peer that sends nothing for timeout, or maxUseless useless combinations in
	// a row, or refuses what it holds, is not asked for snubTime.
	timeout      = 15 * time.Second
	maxUseless   = 32
	maxDeferrals = 8 // of one generation; a seed defers it once a minute
	snubTime     = 30 * time.Second
)

// request is a START that is not answered in full.
type request struct {
	id           uint64
	peer         *peer
	task         *task
	left         int
	recoded      bool // the peer did not hold the pieces when it was asked
	late         bool
	sent, active time.Time
}

func (r *request) bytes() int { return r.left * r.task.SymbolSize }

// asks reports whether a peer may be asked for anything.
func (x *Exchange) asks(now time.Time, p *peer) bool {
	return !now.Before(p.snubbed) && x.record(p).strikes < maxStrikes
}

// ask fills the windows, giving each peer a request in turn. Distant ones get
// only what near ones leave.
func (x *Exchange) ask(now time.Time) {
	for _, near := range []bool{true, false} {
		for idle := 0; idle < len(x.peers) && len(x.tasks) > 0 && x.window.room() > 0; idle++ {
			x.turn = (x.turn + 1) % len(x.peers)
			// Half the limit, as the peer may not have seen our latest STOPs.
			p := x.peers[x.turn]
			if p.link.Near() == near && p.window.room() > 0 && len(p.requests) < maxStarts/2 && x.asks(now, p) && x.askPeer(now, p) {
				idle = -1
			}
		}
	}
}

// askPeer asks for the first generation that the peer can help with.
func (x *Exchange) askPeer(now time.Time, p *peer) bool {
	var best *task
	var count int
	var probe bool
	for _, t := range x.tasks {
		if n, needsProbe := t.expect(p); n > 0 && (best == nil || t.before(best, p)) {
			best = t
			count = n
			probe = needsProbe
		}
	}
	if best == nil {
		return false
	}
	x.clock++
	s := start{id: x.clock, key: best.key, count: min(count, max(1, max(leastPeerWindow, p.window.size()/2)/best.SymbolSize))}
	if probe {
		s.count = min(s.count, maxProbe, roundBytes/best.SymbolSize)
		var err error
		s.probe, err = x.Assembler.Probe(best.Generation, best.key, s.count)
		if s.probe == nil {
			x.update(best, 0, err)
			return true
		}
	}
	from := best.sources[p]
	r := &request{id: s.id, peer: p, task: best, left: s.count, recoded: !from.holder, sent: now, active: now}
	p.requests[r.id], best.requests = r, append(best.requests, r)
	best.turn = x.clock
	from.shared += s.count
	x.charge(r, r.bytes())
	p.post(s.message())
	return true
}

// charge moves the windows. A late request holds only its own peer's.
func (x *Exchange) charge(r *request, bytes int) {
	r.peer.window.pending += bytes
	if !r.late {
		x.window.pending += bytes
	}
}

func (x *Exchange) retire(r *request) {
	x.charge(r, -r.bytes())
	delete(r.peer.requests, r.id)
	r.task.requests = slices.DeleteFunc(r.task.requests, func(other *request) bool { return other == r })
}

func (x *Exchange) stop(r *request) {
	x.retire(r)
	r.peer.post(header(kindStop, r.id))
}

func (x *Exchange) snub(now time.Time, p *peer) {
	p.snubbed = now.Add(snubTime)
	p.useless = 0
	for _, r := range p.requests {
		x.stop(r)
	}
}

// expire lets others be asked for what a slow peer owes.
func (x *Exchange) expire(now time.Time) {
	late := max(minEndGame, time.Duration(endGameFactor*float64(x.typical)))
	if x.more || slices.ContainsFunc(x.tasks, func(t *task) bool { return t.unasked() > 0 }) {
		late = max(minLate, lateFactor*x.typical)
	}
	x.window.fade(now)
	for _, p := range x.peers {
		p.window.fade(now)
		for _, r := range p.requests {
			if now.Sub(r.active) > timeout {
				x.snub(now, p)
			} else if !r.late && now.Sub(r.sent) > late {
				x.window.pending -= r.bytes()
				r.late = true
			}
		}
	}
}

func (p *peer) takeCombination(now time.Time, kind byte, c *cursor.Cursor) error {
	x := p.x
	r := p.requests[c.Uint64()]
	x.received.Add(1)
	if kind == kindRecoded {
		x.recoded.Add(1)
	}
	if r == nil { // it crossed a STOP
		x.redundant.Add(1)
		return c.Err()
	}
	t := r.task
	item := exhibit{from: p}
	if kind == kindSeeded {
		item.seed = c.Uint32()
	} else {
		item.coefficients = slices.Clone(c.Bytes(t.K()))
	}
	combination := code.Combination{Coefficients: item.coefficientsFor(t.K()), Symbol: c.Rest()}
	if c.Err() != nil || len(combination.Symbol) != t.SymbolSize {
		return cursor.ErrMalformed
	}
	if kind == kindRecoded && x.record(p).noRecoding {
		x.snub(now, p)
		return nil
	}
	x.charge(r, -t.SymbolSize)
	if waited := now.Sub(r.sent); p.trip == 0 || waited < p.trip {
		p.trip = waited
	}
	x.window.received(now, t.SymbolSize, p.trip)
	p.window.received(now, t.SymbolSize, p.trip)
	for _, other := range p.requests {
		other.active = now
	}
	r.left--
	if r.left == 0 {
		x.typical += (now.Sub(r.sent) - x.typical) / 8
		x.retire(r)
	}

	useful, deficit, err := x.Assembler.Add(t.Generation, t.key, combination)
	if useful {
		p.useful = now
		p.useless = 0
		x.evidence.keep(t, item, combination.Symbol)
	} else {
		x.redundant.Add(1)
		p.useless++
	}
	if p.useless >= maxUseless {
		x.snub(now, p)
	}
	x.update(t, deficit, err)
	if r.left == 0 || deficit == 0 {
		x.ask(now)
	}
	return nil
}

// takeEnd takes a peer's word that it has no more that is new, or that others have the same.
func (p *peer) takeEnd(now time.Time, id uint64, rank int) {
	r := p.requests[id]
	if r == nil {
		return
	}
	p.x.retire(r)
	switch from := r.task.sources[p]; {
	case from == nil:
	case r.recoded:
		from.shared = rank
		p.offers[r.task.key] = min(rank, p.offers[r.task.key])
	case rank == r.task.K() && from.deferrals < maxDeferrals:
		from.deferrals++
	default:
		p.x.snub(now, p)
	}
	p.x.ask(now)
}
