package swarm

import (
	"errors"
	"slices"
	"sync"

	"github.com/sattorrent/sattorrent/internal/chans"
)

// maxQueued is twice the depth that the library advertises.
const maxQueued = 2048

// queue holds one peer's requests, oldest first.
type queue struct {
	ready chan struct{} // has a value whenever blocks may have arrived

	mu     sync.Mutex
	blocks []block
	choked bool
}

func newQueue() *queue {
	return &queue{ready: make(chan struct{}, 1), choked: true}
}

// push adds a request. It ignores one from a choked peer, which may have been sent before the choke arrived.
func (q *queue) push(b block) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.choked {
		return nil
	}
	if len(q.blocks) == maxQueued {
		return errors.New("too many requests")
	}
	q.blocks = append(q.blocks, b)
	chans.Offer(q.ready, struct{}{})
	return nil
}

func (q *queue) pop() (block, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.blocks) == 0 {
		return block{}, false
	}
	b := q.blocks[0]
	q.blocks = q.blocks[1:]
	return b, true
}

func (q *queue) cancel(b block) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if i := slices.Index(q.blocks, b); i >= 0 {
		q.blocks = slices.Delete(q.blocks, i, i+1)
	}
}

// setChoked follows BEP 3, where a choke voids every request.
func (q *queue) setChoked(choked bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.choked = choked
	if choked {
		q.blocks = nil
	}
}
