// Package spool queues a server's output, so that the server never waits for a reader who has stopped reading or
// gone away. Start at [New] and [Spool.Writer]. It imports only leaves.
package spool

import (
	"bytes"
	"io"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
)

const (
	// Capacity is the most bytes that wait for a reader. Later messages are dropped whole.
	Capacity = 4 << 20
	// stallTime is how long one write may last before the reader counts as stopped.
	stallTime = 2 * time.Second
)

// Spool writes messages in the order in which they came, from a goroutine of its own.
type Spool struct {
	onLoss   func(messages int)
	progress chan struct{} // signalled after each write

	mu      sync.Mutex
	queue   []message // the first one is being written
	size    int       // the total cost of the queue, in bytes
	started time.Time // when the current write began
	lost    int       // messages that were dropped or failed since the last call of onLoss
}

type message struct {
	to   io.Writer
	data []byte
}

// cost estimates the memory that a message uses while it waits.
func (m message) cost() int { return max(len(m.data), 64) }

// New returns an empty spool. It calls onLoss when the reader has caught up after messages were dropped.
func New(onLoss func(messages int)) *Spool {
	return &Spool{onLoss: onLoss, progress: make(chan struct{}, 1)}
}

// Writer returns a writer that never waits and never fails. Each write becomes one message, which the spool later
// writes to the given writer.
func (s *Spool) Writer(to io.Writer) io.Writer { return writer{s, to} }

type writer struct {
	spool *Spool
	to    io.Writer
}

func (w writer) Write(data []byte) (int, error) {
	if len(data) > 0 {
		w.spool.add(message{w.to, bytes.Clone(data)})
	}
	return len(data), nil
}

// add queues a message, and starts the writing goroutine if the queue was empty.
func (s *Spool) add(m message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.size >= Capacity {
		s.lost++
		return
	}
	s.queue = append(s.queue, m)
	s.size += m.cost()
	if len(s.queue) == 1 {
		s.started = time.Now()
		go s.drain(m)
	}
}

// drain writes until the queue is empty. Nothing can interrupt a write to a full pipe, so Flush waits for
// this goroutine only while it makes progress.
func (s *Spool) drain(m message) {
	for {
		_, err := m.to.Write(m.data)
		if lost := s.countLoss(err); lost > 0 {
			s.onLoss(lost)
		}
		next, more := s.advance()
		chans.Offer(s.progress, struct{}{})
		if !more {
			return
		}
		m = next
	}
}

// countLoss records the result of a write. Once the reader has caught up, it returns how many messages were lost
// since it last did so. Until then it returns zero.
func (s *Spool) countLoss(err error) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		s.lost++
	}
	if err != nil || len(s.queue) > 1 {
		return 0
	}
	lost := s.lost
	s.lost = 0
	return lost
}

// advance removes the message that was written, and returns the next if there is one.
func (s *Spool) advance() (next message, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.size -= s.queue[0].cost()
	s.queue[0] = message{}
	s.queue = s.queue[1:]
	s.started = time.Now()
	if len(s.queue) == 0 {
		return message{}, false
	}
	return s.queue[0], true
}

// AwaitRoom is for a writer that can afford to keep pace with the reader. It returns once the spool is
// mostly empty, or the reader has stopped.
func (s *Spool) AwaitRoom() { s.await(Capacity / 16) }

// Flush returns once all is written, or the reader has stopped.
func (s *Spool) Flush() { s.await(0) }

// await returns once at most size bytes are queued, or the reader has stopped.
func (s *Spool) await(size int) {
	// Several goroutines may wait, but only one gets each signal, so they also poll.
	const recheck = 20 * time.Millisecond
	for s.isDraining(size) {
		select {
		case <-s.progress:
		case <-time.After(recheck):
		}
	}
}

// isDraining reports whether more than size bytes wait for a reader who is still reading.
func (s *Spool) isDraining(size int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.size > size && time.Since(s.started) < stallTime
}
