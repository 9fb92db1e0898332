package bitfield

import (
	"iter"

	"github.com/sattorrent/sattorrent/internal/cursor"
)

// Append appends the set's compact form: its length, then the lengths of its
// alternating runs of absent and present members, or the plain bits where
// those are shorter.
func (f Bitfield) Append(b []byte) []byte {
	start := len(b)
	b = cursor.AppendInt(b, f.n<<1)
	body := len(b)
	for at, present := 0, false; at < f.n; present = !present {
		end := f.runEnd(at, present)
		b = cursor.AppendInt(b, end-at)
		if len(b)-body > len(f.bits) {
			return append(cursor.AppendInt(b[:start], f.n<<1|1), f.bits...)
		}
		at = end
	}
	return b
}

// Split yields copies of consecutive parts of the set, each with the number that
// it starts at, and each of at most limit bytes in the compact form.
func (f Bitfield) Split(limit int) iter.Seq2[int, Bitfield] {
	return func(yield func(int, Bitfield) bool) { f.Clone().split(0, limit, yield) }
}

func (f Bitfield) split(first, limit int, yield func(int, Bitfield) bool) bool {
	if len(f.Append(nil)) <= limit {
		return yield(first, f)
	}
	half := f.n / 2
	return f.Slice(0, half).split(first, limit, yield) && f.Slice(half, f.n).split(first+half, limit, yield)
}

// runEnd returns the first number from at on whose membership is not present.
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

// Read reads what Append wrote, and spoils c if the set is longer than limit.
func Read(c *cursor.Cursor, limit int) Bitfield {
	head := c.Int(limit<<1 | 1)
	f := New(head >> 1)
	if head&1 == 1 {
		copy(f.bits, c.Bytes(len(f.bits)))
		if spare := -f.n & 7; spare > 0 && f.bits[len(f.bits)-1]&(1<<spare-1) != 0 {
			c.Fail()
		}
		return f
	}
	for at, present := 0, false; at < f.n && c.Err() == nil; present = !present {
		end := at + c.Int(f.n-at)
		if present {
			f.setRun(at, end)
		}
		at = end
	}
	return f
}
