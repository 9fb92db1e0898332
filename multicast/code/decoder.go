package code

import "slices"

// Decoder rebuilds one generation. Source symbols are only copied; with e of
// them missing, Solve costs about e·k multiply-adds. The zero value is ready
// for Reset.
type Decoder struct {
	size    int
	sources []byte // k symbols, in order
	known   []bool
	missing int
	rows    [][]byte // combinations: a symbol, then its coefficients
	spare   [][]byte // rows to use again
}

// Reset starts a generation of k symbols of the given size, keeping the buffers.
func (d *Decoder) Reset(k, size int) {
	d.release(0)
	d.size, d.missing = size, k
	d.sources = slices.Grow(d.sources[:0], k*size)[:k*size]
	d.known = slices.Grow(d.known[:0], k)[:k]
	clear(d.known)
}

// Known reports whether source symbol i is in place.
func (d *Decoder) Known(i int) bool { return d.known[i] }

// Sources returns source symbols from..to-1. Only the known ones are valid.
func (d *Decoder) Sources(from, to int) []byte { return d.sources[from*d.size : to*d.size] }

// Deficit returns how many more symbols are needed. It counts every
// combination as useful until Solve has shown otherwise.
func (d *Decoder) Deficit() int { return max(0, d.missing-len(d.rows)) }

// AddSource takes source symbol i, padded with zeros if it is short, and
// reports whether it was new.
func (d *Decoder) AddSource(i int, symbol []byte) bool {
	if d.known[i] {
		return false
	}
	slot := d.Sources(i, i+1)
	clear(slot[copy(slot, symbol):])
	d.known[i] = true
	d.missing--
	return true
}

// AddCombination takes the combination that a seed stands for, unless there
// are enough symbols already.
func (d *Decoder) AddCombination(seed uint32, symbol []byte) {
	if d.Deficit() == 0 {
		return
	}
	var row []byte
	if n := len(d.spare); n > 0 {
		row, d.spare = d.spare[n-1], d.spare[:n-1]
	}
	// Whole blocks of 64 bytes keep the row operations on the fastest kernel.
	width := d.size + (len(d.known)+63)&^63
	row = slices.Grow(row[:0], width)[:width]
	clear(row[copy(row[:d.size], symbol):])
	Coefficients(row[d.size:][:len(d.known)], seed)
	d.rows = append(d.rows, row)
}

// Solve reports whether every source symbol is now known. If some of the
// combinations turn out to be dependent it drops those, and Deficit grows.
func (d *Decoder) Solve() bool {
	if d.Deficit() > 0 {
		return false
	}
	if d.missing > 0 {
		d.subtractKnown()
		if d.eliminate() < d.missing {
			return false
		}
		next := 0
		for i, known := range d.known {
			if !known {
				d.AddSource(i, d.rows[next][:d.size])
				next++
			}
		}
	}
	d.release(0)
	return true
}

// subtractKnown leaves only the missing symbols in each combination.
func (d *Decoder) subtractKnown() {
	for i, known := range d.known {
		if !known {
			continue
		}
		source := d.Sources(i, i+1)
		for _, row := range d.rows {
			mulAdd(row[:d.size], row[d.size+i], source)
			row[d.size+i] = 0
		}
	}
}

// eliminate brings the rows to reduced echelon form, drops those that vanish,
// and returns the rank.
func (d *Decoder) eliminate() int {
	rank := 0
	for i, known := range d.known {
		if known {
			continue
		}
		column := d.size + i
		found := slices.IndexFunc(d.rows[rank:], func(row []byte) bool { return row[column] != 0 })
		if found < 0 {
			continue
		}
		d.rows[rank], d.rows[rank+found] = d.rows[rank+found], d.rows[rank]
		pivot := d.rows[rank]
		divide(pivot, pivot[column])
		for r, row := range d.rows {
			if r != rank {
				mulAdd(row, row[column], pivot)
			}
		}
		rank++
	}
	d.release(rank)
	return rank
}

// release keeps the first n rows.
func (d *Decoder) release(n int) {
	d.spare = append(d.spare, d.rows[n:]...)
	d.rows = d.rows[:n]
}
