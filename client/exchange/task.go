package exchange

import (
	"cmp"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/generation"
)

// task is a generation that is being fetched. The exchange's lock guards it, but Generation and key never change.
type task struct {
	generation.Generation
	key        generation.Key
	forGround  bool // it has the ground's symbol size, so a crowd may be fetching it too
	urgency    int  // higher for what should be finished sooner
	deficit    int
	assembling bool // the assembler has one of its combinations, for which deficit does not allow yet
	requests   []*request
	turn       uint64 // the id of its last request

	sources      map[*peer]*source
	holders      int       // neighbours that have its pieces
	supply       int       // roughly how many neighbours could give us some of it
	lastSupplied time.Time // when supply was last above zero, or a request was out
}

// source is what we know of one peer's part in a task.
type source struct {
	holder bool // it has the pieces
	// shared is at most the rank that it has in common with us, once it has
	// answered all that it was asked.
	shared    int
	deferrals int // times that it has sent us to our neighbours
}

// before orders the tasks for a peer. A seed is kept for what few others could
// give. Generations that are equal in all else take turns.
func (t *task) before(other *task, p *peer) bool {
	urgency := other.urgency - t.urgency
	if p.seed {
		urgency = 0
	}
	deferrals := t.sources[p].deferrals - other.sources[p].deferrals
	return cmp.Or(deferrals, urgency, t.supply-other.supply, cmp.Compare(t.turn, other.turn)) < 0
}

// unasked returns the part of the deficit that no timely request covers.
func (t *task) unasked() int {
	n := t.deficit
	if t.assembling {
		n--
	}
	for _, r := range t.requests {
		if !r.late {
			n -= r.left
		}
	}
	return n
}

// expect returns how many new symbols a peer may have for us. A holder has all
// that we need, and one of a higher rank has at least the difference. Of any
// other only a probe can tell, and only while no other request for recoding is out.
func (t *task) expect(p *peer) (n int, probe bool) {
	from := t.sources[p]
	unasked := t.unasked()
	lateFromPeer := func(r *request) bool { return r.late && r.peer == p }
	if from == nil || unasked <= 0 || slices.ContainsFunc(t.requests, lateFromPeer) {
		return 0, false
	}
	if from.holder {
		return unasked, false
	}
	rank := min(p.offers[t.key], t.K())
	if certain := rank - (t.K() - unasked); certain > 0 {
		return certain, false
	}
	if slices.ContainsFunc(t.requests, func(r *request) bool { return r.recoded && !r.late }) {
		return 0, false
	}
	return min(unasked, rank-from.shared), true
}

// findSourcesLocked brings a task's sources up to date, and reports whether it has any.
func (x *Exchange) findSourcesLocked(now time.Time, t *task) bool {
	t.holders = 0
	t.supply = 0
	for _, p := range x.peers {
		from := t.sources[p]
		if from == nil {
			from = new(source)
			t.sources[p] = from
		}
		from.holder = !slices.ContainsFunc(t.Pieces, func(piece int) bool { return !p.pieces.Has(piece) })
		switch {
		case !x.mayAskLocked(now, p):
		case from.holder:
			t.holders++
			t.supply++
		case p.offers[t.key] > from.shared:
			t.supply++
		}
	}
	// Past a few, more sources are no reason to wait.
	t.supply = min(t.supply, 3)
	if t.supply > 0 || len(t.requests) > 0 {
		t.lastSupplied = now
	}
	return t.supply > 0
}

// setDeficitLocked sets a task's deficit, and ends the task at zero.
func (x *Exchange) setDeficitLocked(t *task, deficit int) {
	t.deficit = deficit
	if deficit == 0 {
		x.finished[t.key] = t.Generation
		x.dropTaskLocked(t)
	}
}

func (x *Exchange) dropTaskLocked(t *task) {
	for _, r := range slices.Clone(t.requests) {
		x.stopLocked(r)
	}
	x.tasks = slices.DeleteFunc(x.tasks, func(other *task) bool { return other == t })
}
