// Package bitfield holds sets of piece numbers, laid out as in BitTorrent's bitfield message. Start with Bitfield.
// compact.go holds the shorter encoding that frames and reports use.
package bitfield

import (
	"encoding/binary"
	"iter"
	"math/bits"
	"slices"
)

// Bitfield is a set of numbers from zero up to its length. Copies share their bits, so use Clone for one that does not.
// The zero value is an empty set of length zero.
type Bitfield struct {
	bits []byte
	n    int
}

// New returns an empty set of length n.
func New(n int) Bitfield { return Bitfield{make([]byte, (n+7)/8), n} }

// Of returns a set of length n that holds the given members.
func Of(n int, members ...int) Bitfield {
	f := New(n)
	for _, i := range members {
		f.Set(i)
	}
	return f
}

// Full returns a set of length n that holds every number.
func Full(n int) Bitfield {
	f := New(n)
	f.setRun(0, n)
	return f
}

// FromBytes returns a set of length n from the payload of a BitTorrent bitfield
// message. Bits that are missing count as zero, and spare ones are ignored.
func FromBytes(n int, b []byte) Bitfield {
	f := New(n)
	copy(f.bits, b)
	f.trim()
	return f
}

// trim clears the spare bits of the last byte.
func (f Bitfield) trim() {
	if f.n&7 != 0 {
		f.bits[f.n/8] &^= 0xff >> (f.n & 7)
	}
}

// Bytes returns the payload of a bitfield message, which shares the set's bits.
func (f Bitfield) Bytes() []byte { return f.bits }

// Len returns how many numbers the set has room for. Count returns how many it holds.
func (f Bitfield) Len() int { return f.n }

// Has reports whether i is in the set. Numbers out of range are not.
func (f Bitfield) Has(i int) bool { return uint(i) < uint(f.n) && f.bits[i/8]&mask(i) != 0 }

// Set adds i.
func (f Bitfield) Set(i int) { f.bits[i/8] |= mask(i) }

// Clear removes i.
func (f Bitfield) Clear(i int) { f.bits[i/8] &^= mask(i) }

// setRun adds the numbers from..to-1, a byte at a time.
func (f Bitfield) setRun(from, to int) {
	for ; from < to; from = nextByte(from) {
		run := ^(byte(0xff) >> min(8, to-from))
		f.bits[from/8] |= run >> (from & 7)
	}
}

// mask returns the bit that stands for i in its byte. The lowest number has the highest bit.
func mask(i int) byte { return 0x80 >> (i & 7) }

// nextByte returns the first number of the byte after the one that holds i.
func nextByte(i int) int { return i&^7 + 8 }

// Count returns the number of members.
func (f Bitfield) Count() (n int) {
	rest := f.bits
	for ; len(rest) >= 8; rest = rest[8:] {
		n += bits.OnesCount64(binary.NativeEndian.Uint64(rest))
	}
	for _, b := range rest {
		n += bits.OnesCount8(b)
	}
	return n
}

// Add adds the members of g, which must not be longer than f.
func (f Bitfield) Add(g Bitfield) {
	for at, b := range g.bits {
		f.bits[at] |= b
	}
}

// CountIn returns the number of members among from..to-1.
func (f Bitfield) CountIn(from, to int) (n int) {
	to = min(to, f.n)
	for ; from < to; from = nextByte(from) {
		b := f.bits[from/8] << (from & 7)
		n += bits.OnesCount8(b >> (8 - min(8, to-from)))
	}
	return n
}

// CountAmong returns how many members i of g have i+offset in f.
func (f Bitfield) CountAmong(offset int, g Bitfield) (n int) {
	own := f.bits[min(offset/8, len(f.bits)):]
	shift := offset & 7
	at := 0
	// Compare eight bytes at a time while both sets have them, and then single bytes.
	for ; at+8 <= len(g.bits) && at+8 < len(own); at += 8 {
		window := binary.BigEndian.Uint64(own[at:])<<shift | uint64(own[at+8]>>(8-shift))
		n += bits.OnesCount64(binary.BigEndian.Uint64(g.bits[at:]) & window)
	}
	for ; at < min(len(g.bits), len(own)); at++ {
		window := own[at] << shift
		if at+1 < len(own) {
			window |= own[at+1] >> (8 - shift)
		}
		n += bits.OnesCount8(g.bits[at] & window)
	}
	return n
}

// Clone returns a set that shares nothing with f.
func (f Bitfield) Clone() Bitfield { return Bitfield{slices.Clone(f.bits), f.n} }

// Equal reports whether two sets have the same length and members.
func (f Bitfield) Equal(g Bitfield) bool { return f.n == g.n && slices.Equal(f.bits, g.bits) }

// Slice returns a copy of the members from..to-1, renumbered from zero.
func (f Bitfield) Slice(from, to int) Bitfield {
	s := New(to - from)
	own := f.bits[min(from/8, len(f.bits)):]
	shift := from & 7
	for at := range min(len(s.bits), len(own)) {
		s.bits[at] = own[at] << shift
		if at+1 < len(own) {
			s.bits[at] |= own[at+1] >> (8 - shift)
		}
	}
	s.trim()
	return s
}

// All yields the members in order.
func (f Bitfield) All() iter.Seq[int] { return f.Without(Bitfield{}) }

// Without yields, in order, the members of f that are not in g.
func (f Bitfield) Without(g Bitfield) iter.Seq[int] {
	return func(yield func(int) bool) {
		for at, b := range f.bits {
			if at < len(g.bits) {
				b &^= g.bits[at]
			}
			for b != 0 {
				bit := bits.LeadingZeros8(b)
				if !yield(at*8 + bit) {
					return
				}
				b &^= mask(bit)
			}
		}
	}
}
