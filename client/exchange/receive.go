package exchange

import (
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/multicast/code"
)

// arrival is a combination on its way from a peer to the assembler.
type arrival struct {
	code.Combination
	request *request
	receipt receipt
	at      time.Time
}

// receiveCombination gives a SEEDED or RECODED message's combination to the assembler.
// That may write to the disk, so the exchange's lock is taken only before and after.
func (p *peer) receiveCombination(now time.Time, kind byte, c *cursor.Cursor) error {
	x := p.x
	x.assembling.Lock()
	defer x.assembling.Unlock()
	a, err := p.matchToRequest(now, kind, c)
	if a.request == nil {
		return err
	}

	t := a.request.task
	useful, deficit, err := x.Assembler.Add(t.Generation, t.key, a.Combination)
	if err != nil {
		x.Failed(err)
	}
	if p.noteResult(a, useful, deficit) {
		x.askAgain(now)
	}
	return nil
}

// matchToRequest parses a combination, and counts it against the request that it answers.
// The result has no request if the combination is not to be used.
func (p *peer) matchToRequest(now time.Time, kind byte, c *cursor.Cursor) (arrival, error) {
	x := p.x
	x.mu.Lock()
	defer x.mu.Unlock()
	x.received.Add(1)
	if kind == kindRecoded {
		x.recoded.Add(1)
	}
	r := p.requests[c.Uint64()]
	if r == nil { // it crossed our STOP
		x.redundant.Add(1)
		return arrival{}, c.Err()
	}

	t := r.task
	a := arrival{request: r, receipt: receipt{from: p}, at: now}
	if kind == kindSeeded {
		a.receipt.seed = c.Uint32()
	} else {
		a.receipt.coefficients = slices.Clone(c.Bytes(t.K()))
	}
	a.Coefficients = a.receipt.coefficientsFor(t.K())
	a.Symbol = c.Rest()
	if c.Err() != nil || len(a.Symbol) != t.SymbolSize {
		return arrival{}, cursor.ErrMalformed
	}
	if kind == kindRecoded && x.recordLocked(p).noRecoding {
		x.snubLocked(now, p)
		return arrival{}, nil
	}

	p.countAnswerLocked(now, r)
	t.assembling = true
	return a, nil
}

// countAnswerLocked updates a request, the windows and the timings for one combination that has come.
func (p *peer) countAnswerLocked(now time.Time, r *request) {
	x := p.x
	size := r.task.SymbolSize
	waited := now.Sub(r.sent)
	if p.roundTrip == 0 || waited < p.roundTrip {
		p.roundTrip = waited
	}
	x.addPendingLocked(r, -size)
	x.window.received(now, size, p.roundTrip)
	p.window.received(now, size, p.roundTrip)

	for _, other := range p.requests {
		other.active = now
	}
	r.left--
	if r.left == 0 {
		x.typicalTime += (waited - x.typicalTime) / 8
		x.retireLocked(r)
	}
}

// noteResult records what the assembler made of a combination. It reports whether a request or a task has ended.
func (p *peer) noteResult(a arrival, useful bool, deficit int) (ended bool) {
	x := p.x
	t := a.request.task
	x.mu.Lock()
	defer x.mu.Unlock()
	t.assembling = false

	if useful {
		p.lastUseful = a.at
		p.useless = 0
		x.evidence.keep(t, a.receipt, a.Symbol)
	} else {
		x.redundant.Add(1)
		p.useless++
	}
	if p.useless >= maxUseless {
		x.snubLocked(a.at, p)
	}
	x.setDeficitLocked(t, deficit)
	return a.request.left == 0 || deficit == 0
}

// receiveEndLocked handles an END, which says that the peer has no more that is new, or that others have the same.
func (p *peer) receiveEndLocked(now time.Time, id uint64, rank int) {
	r := p.requests[id]
	if r == nil {
		return
	}
	p.x.retireLocked(r)
	switch from := r.task.sources[p]; {
	case from == nil:
	case r.recoded:
		from.shared = rank
		p.offers[r.task.key] = min(rank, p.offers[r.task.key])
	case rank == r.task.K() && from.deferrals < maxDeferrals:
		from.deferrals++
	default:
		p.x.snubLocked(now, p)
	}
	p.x.askLocked(now)
}
