package multicast

import (
	"net"
	"slices"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
)

// Memory is a channel without sockets, for tests and simulations. It is a Sender, and each of its receivers has its own
// Faults. The zero value is ready to use.
type Memory struct {
	mu        sync.Mutex
	receivers []*memoryReceiver
}

// maxInFlight is how many datagrams may be on their way to one receiver. Any more are dropped, as they would be by a
// socket that nobody reads.
const maxInFlight = 1 << 15

// Listen returns a receiver of what is sent from now on.
func (m *Memory) Listen(f Faults) Receiver {
	r := &memoryReceiver{path: newFaultyPath(f), changed: make(chan struct{}, 1)}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.receivers = append(m.receivers, r)
	return r
}

// Send never blocks and never fails.
func (m *Memory) Send(datagrams [][]byte) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	for _, datagram := range datagrams {
		data := slices.Clone(datagram)
		for _, r := range m.receivers {
			r.deliver(data, now)
		}
	}
	return len(datagrams), nil
}

// Close disconnects the receivers. They still get the datagrams that are on their way, and nothing after those.
func (m *Memory) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.receivers = nil
	return nil
}

// arrival is a datagram on its way to a receiver.
type arrival struct {
	due  time.Time
	data []byte
}

type memoryReceiver struct {
	changed chan struct{} // wakes Receive when the head of the queue changes, or on Close

	mu     sync.Mutex
	path   *faultyPath
	queue  []arrival // sorted by due time
	drops  uint64
	closed bool
}

// deliver queues a datagram that was sent at now, unless it is lost.
func (r *memoryReceiver) deliver(data []byte, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed || r.path.drops() {
		return
	}
	if len(r.queue) >= maxInFlight {
		r.drops++
		return
	}

	due := now.Add(r.path.delay())
	at := len(r.queue)
	for at > 0 && r.queue[at-1].due.After(due) {
		at--
	}
	r.queue = slices.Insert(r.queue, at, arrival{due, data})
	if at == 0 {
		r.wake()
	}
}

func (r *memoryReceiver) wake() { chans.Offer(r.changed, struct{}{}) }

func (r *memoryReceiver) Receive(b *Batch) error {
	b.reset()
	for {
		next, err := r.receiveDue(b)
		if b.Len() > 0 || err != nil {
			return err
		}
		select {
		case <-r.changed:
		case <-next:
		}
	}
}

// receiveDue moves the datagrams that are due into a batch. If none is due yet, next fires when the first will be.
func (r *memoryReceiver) receiveDue(b *Batch) (next <-chan time.Time, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil, net.ErrClosed
	}
	now := time.Now()
	n := 0
	due := func() bool { return n < len(r.queue) && !r.queue[n].due.After(now) }
	for due() && b.add(r.queue[n].data) {
		n++
	}
	b.Drained = !due()

	clear(r.queue[:n])
	r.queue = r.queue[n:]
	if n == 0 && len(r.queue) > 0 {
		next = time.After(r.queue[0].due.Sub(now))
	}
	return next, nil
}

func (r *memoryReceiver) Rejoin() error { return nil }

func (r *memoryReceiver) Status() Status {
	r.mu.Lock()
	defer r.mu.Unlock()
	return Status{Interfaces: []string{"memory"}, Drops: r.drops}
}

func (r *memoryReceiver) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	r.queue = nil
	r.wake()
	return nil
}
