package bitfield

import (
	"iter"

	"github.com/sattorrent/sattorrent/internal/cursor"
)

// Append appends the set's compact form. That is its length, and then the lengths of its alternating runs of absent and
// present numbers. If the plain bits are shorter, they replace the runs, and the lowest bit of the first field says so.
func (f Bitfield) Append(b []byte) []byte {
	start := len(b)
	b = cursor.AppendInt(b, f.n<<1)
	body := len(b)
	at := 0
	present := false
	for at < f.n {
		end := f.runEnd(at, present)
		b = cursor.AppendInt(b, end-at)
		if len(b)-body > len(f.bits) {
			b = cursor.AppendInt(b[:start], f.n<<1|1)
			return append(b, f.bits...)
		}
		at = end
		present = !present
	}
	return b
}

// Split cuts the set into consecutive parts whose compact forms have at most limit bytes. It yields the number at which
// each part starts, and a copy of the part.
func (f Bitfield) Split(limit int) iter.Seq2[int, Bitfield] {
	return func(yield func(int, Bitfield) bool) { f.Clone().split(0, limit, yield) }
}

// split halves the set until its parts fit. It returns false once yield has.
func (f Bitfield) split(first, limit int, yield func(int, Bitfield) bool) bool {
	if len(f.Append(nil)) <= limit {
		return yield(first, f)
	}
	half := f.n / 2
	if more := f.Slice(0, half).split(first, limit, yield); !more {
		return false
	}
	return f.Slice(half, f.n).split(first+half, limit, yield)
}

// runEnd returns the end of the run of present, or of absent, numbers that starts at at.
func (f Bitfield) runEnd(at int, present bool) int {
	var whole byte
	if present {
		whole = 0xff
	}
	for at < f.n && f.Has(at) == present {
		if at%8 == 0 && f.bits[at/8] == whole {
			at += 8
		} else {
			at++
		}
	}
	return min(at, f.n)
}

// Read reads what Append wrote. It makes c fail if the set is longer than limit.
func Read(c *cursor.Cursor, limit int) Bitfield {
	head := c.Int(limit<<1 | 1)
	f := New(head >> 1)
	if head&1 == 1 {
		copy(f.bits, c.Bytes(len(f.bits)))
		spare := -f.n & 7 // the unused bits of the last byte, which must be zero
		if spare > 0 && f.bits[len(f.bits)-1]&(1<<spare-1) != 0 {
			c.Fail()
		}
		return f
	}

	at := 0
	present := false
	for at < f.n && c.Err() == nil {
		end := at + c.Int(f.n-at)
		if present {
			f.setRun(at, end)
		}
		at = end
		present = !present
	}
	return f
}
