package multicast

import "iter"

// batchBytes is the capacity of a Batch. It has room for BatchSize Ethernet frames, or for the largest datagram.
const batchBytes = 96 << 10

// Batch holds datagrams that were received together, packed end to end. The zero value is ready to use.
type Batch struct {
	// Spilled says that the socket's receive buffer overflowed, and lost datagrams, just before this batch.
	Spilled bool
	// Drained says that no more datagrams were waiting after this batch.
	Drained bool

	data []byte
	ends []int // where each datagram ends in data
}

// Len returns the number of datagrams.
func (b *Batch) Len() int { return len(b.ends) }

// All yields the datagrams in order. They are valid until the batch is filled again.
func (b *Batch) All() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		start := 0
		for _, end := range b.ends {
			if !yield(b.data[start:end:end]) {
				return
			}
			start = end
		}
	}
}

// reset empties the batch, and keeps its buffers.
func (b *Batch) reset() {
	if b.data == nil {
		b.data = make([]byte, 0, batchBytes)
	}
	*b = Batch{data: b.data[:0], ends: b.ends[:0]}
}

// add copies a datagram, and reports whether there was room for it.
func (b *Batch) add(datagram []byte) bool {
	if len(datagram) > cap(b.data)-len(b.data) {
		return false
	}
	b.data = append(b.data, datagram...)
	b.ends = append(b.ends, len(b.data))
	return true
}

// removeIf removes the datagrams for which drop returns true.
func (b *Batch) removeIf(drop func() bool) {
	// This works in place: a datagram that is kept only ever overwrites bytes that have been visited.
	all := *b
	b.data = b.data[:0]
	b.ends = b.ends[:0]
	for datagram := range all.All() {
		if !drop() {
			b.add(datagram)
		}
	}
}
