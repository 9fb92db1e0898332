package sim

import "time"

// event is something that is due at a time, and may be moved.
type event struct {
	at    time.Duration
	order uint64 // of its last move, which settles ties
	place int    // in the heap, from 1; zero if it is not due
	fire  func()
}

// agenda is a heap of events.
type agenda struct {
	now   time.Duration
	heap  []*event
	moves uint64
}

func (a *agenda) after(wait time.Duration, fire func()) { a.move(&event{fire: fire}, wait) }

func (a *agenda) move(e *event, wait time.Duration) {
	a.moves++
	if e.place == 0 {
		a.heap = append(a.heap, e)
		e.place = len(a.heap)
	}
	e.at = a.now + wait
	e.order = a.moves
	a.fix(e.place)
}

func (a *agenda) cancel(e *event) {
	if place, last := e.place, len(a.heap); place > 0 {
		a.swap(place, last)
		a.heap = a.heap[:last-1]
		e.place = 0
		if place < last {
			a.fix(place)
		}
	}
}

// step fires the next event, if there is one before a time.
func (a *agenda) step(limit time.Duration) bool {
	if len(a.heap) == 0 || a.heap[0].at > limit {
		return false
	}
	e := a.heap[0]
	a.cancel(e)
	a.now = e.at
	e.fire()
	return true
}

func (a *agenda) before(i, j int) bool {
	x := a.heap[i-1]
	y := a.heap[j-1]
	return x.at < y.at || x.at == y.at && x.order < y.order
}

func (a *agenda) swap(i, j int) {
	a.heap[i-1], a.heap[j-1] = a.heap[j-1], a.heap[i-1]
	a.heap[i-1].place, a.heap[j-1].place = i, j
}

func (a *agenda) fix(i int) {
	for ; i > 1 && a.before(i, i/2); i /= 2 {
		a.swap(i, i/2)
	}
	for child := 2 * i; child <= len(a.heap); i, child = child, 2*child {
		if child < len(a.heap) && a.before(child+1, child) {
			child++
		}
		if !a.before(child, i) {
			return
		}
		a.swap(child, i)
	}
}
