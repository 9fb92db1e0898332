package sim

import "time"

// event is something that happens at a simulated time. It can be scheduled again, before or after it fires.
type event struct {
	at       time.Duration
	order    uint64 // of two events at one time, the one that was scheduled first fires first
	position int    // its index in the heap plus one, or zero if it is not scheduled
	fire     func()
}

func (e *event) scheduled() bool { return e.position > 0 }

// eventQueue is the simulated clock, with a binary heap of the events to come. Positions in the heap count from 1.
type eventQueue struct {
	now       time.Duration
	heap      []*event
	lastOrder uint64
}

// after calls fire once, when wait has passed.
func (q *eventQueue) after(wait time.Duration, fire func()) { q.schedule(&event{fire: fire}, wait) }

// schedule makes e fire when wait has passed, and not at any time that it had before.
func (q *eventQueue) schedule(e *event, wait time.Duration) {
	if !e.scheduled() {
		q.heap = append(q.heap, e)
		e.position = len(q.heap)
	}
	q.lastOrder++
	e.at = q.now + wait
	e.order = q.lastOrder
	q.fix(e.position)
}

// cancel removes e from the queue, if it is there.
func (q *eventQueue) cancel(e *event) {
	if !e.scheduled() {
		return
	}
	position := e.position
	last := len(q.heap)
	q.swap(position, last)
	q.heap = q.heap[:last-1]
	e.position = 0
	if position < last {
		q.fix(position)
	}
}

// step moves the clock to the next event and fires it. It returns false if no event is due by the time limit.
func (q *eventQueue) step(limit time.Duration) bool {
	if len(q.heap) == 0 || q.heap[0].at > limit {
		return false
	}
	e := q.heap[0]
	q.cancel(e)
	q.now = e.at
	e.fire()
	return true
}

// before reports whether the event at position i fires before the one at position j.
func (q *eventQueue) before(i, j int) bool {
	x := q.heap[i-1]
	y := q.heap[j-1]
	return x.at < y.at || x.at == y.at && x.order < y.order
}

func (q *eventQueue) swap(i, j int) {
	q.heap[i-1], q.heap[j-1] = q.heap[j-1], q.heap[i-1]
	q.heap[i-1].position = i
	q.heap[j-1].position = j
}

// fix moves the event at position i up or down until the heap is in order again.
func (q *eventQueue) fix(i int) {
	for i > 1 && q.before(i, i/2) {
		q.swap(i, i/2)
		i /= 2
	}
	for 2*i <= len(q.heap) {
		child := 2 * i
		if child < len(q.heap) && q.before(child+1, child) {
			child++
		}
		if !q.before(child, i) {
			return
		}
		q.swap(child, i)
		i = child
	}
}
