package multicast

import "iter"

// batchBytes holds BatchSize frames of an Ethernet, or any one datagram.
const batchBytes = 96 << 10

// Batch is datagrams that were received together, packed end to end. The zero value is ready to use.
type Batch struct {
	// Spilled says that the receiver's own buffer overflowed just before the first of them.
	Spilled bool
	// Drained says that no more were waiting.
	Drained bool

	data []byte
	ends []int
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

// thin removes the datagrams for which drop returns true.
func (b *Batch) thin(drop func() bool) {
	all := *b // what is kept moves down, over what has been looked at
	b.data = b.data[:0]
	b.ends = b.ends[:0]
	for datagram := range all.All() {
		if !drop() {
			b.add(datagram)
		}
	}
}
