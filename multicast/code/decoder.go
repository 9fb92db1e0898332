package code

import "slices"

// Decoder rebuilds one generation of k symbols. Source symbols are only copied. With e of them missing, Solve costs
// about e·k multiply-adds of a symbol. Call Reset before using the zero value.
type Decoder struct {
	size    int    // of a symbol, in bytes
	sources []byte // the k source symbols, in order
	known   []bool // which source symbols are in place
	missing int    // how many are not

	// rows holds the combinations. Each row is a symbol followed by its coefficients.
	rows [][]byte
	// pivots holds the pivot column of each of the first len(pivots) rows. Those rows are in reduced echelon form, and
	// the known symbols have been subtracted from them.
	pivots []int
	spare  [][]byte // buffers of old rows, kept for reuse
}

// Reset starts a generation of k symbols of the given size, keeping the buffers.
func (d *Decoder) Reset(k, size int) {
	d.releaseRows()
	d.size = size
	d.missing = k
	d.sources = slices.Grow(d.sources[:0], k*size)[:k*size]
	d.known = slices.Grow(d.known[:0], k)[:k]
	clear(d.known)
}

// Known reports whether source symbol i is in place.
func (d *Decoder) Known(i int) bool { return d.known[i] }

// Sources returns source symbols from..to-1. Only the known ones are valid.
func (d *Decoder) Sources(from, to int) []byte { return d.sources[from*d.size : to*d.size] }

// Deficit returns how many more symbols are needed. It counts a combination as
// useful until Reduce or Solve has shown otherwise.
func (d *Decoder) Deficit() int { return max(0, d.missing-len(d.rows)) }

// AddSource stores source symbol i, and reports whether it was new. A short symbol is padded with zeros.
func (d *Decoder) AddSource(i int, symbol []byte) bool {
	if d.known[i] {
		return false
	}
	slot := d.Sources(i, i+1)
	n := copy(slot, symbol)
	clear(slot[n:])
	d.known[i] = true
	d.pivots = d.pivots[:0]
	d.missing--
	return true
}

// AddCombination stores a combination whose coefficients come from a seed, unless the decoder has enough symbols
// already.
func (d *Decoder) AddCombination(seed uint32, symbol []byte) {
	if d.Deficit() > 0 {
		Coefficients(d.addRow(symbol), seed)
	}
}

// AddRecoded stores a combination whose coefficients are given in full, as Recode and Shed return them.
func (d *Decoder) AddRecoded(coefficients, symbol []byte) { copy(d.addRow(symbol), coefficients) }

// AddSum stores the sum of the source symbols first, first+stride and so on. If only one of them is unknown, it is
// recovered at once, at the cost of one XOR for each of the others.
func (d *Decoder) AddSum(first, stride int, symbol []byte) {
	unknown, last := 0, 0
	for i := first; i < len(d.known); i += stride {
		if !d.known[i] {
			unknown++
			last = i
		}
	}
	switch {
	case unknown == 1:
		d.AddSource(last, symbol)
		for i := first; i < len(d.known); i += stride {
			if i != last {
				mulAdd(d.Sources(last, last+1), 1, d.Sources(i, i+1))
			}
		}
	case unknown > 1:
		SumCoefficients(d.addRow(symbol), first, stride)
	}
}

// addRow adds a row for a combination, and returns its coefficients, all zero, for the caller to fill.
func (d *Decoder) addRow(symbol []byte) []byte {
	var row []byte
	if n := len(d.spare); n > 0 {
		row = d.spare[n-1]
		d.spare = d.spare[:n-1]
	}

	// The coefficients are padded to a multiple of 64 bytes, so that the library can use its fastest routine.
	width := d.size + (len(d.known)+63)&^63
	row = slices.Grow(row[:0], width)[:width]
	n := copy(row[:d.size], symbol)
	clear(row[n:])
	d.rows = append(d.rows, row)
	return d.coefficients(row)
}

func (d *Decoder) coefficients(row []byte) []byte { return row[d.size:][:len(d.known)] }

// Combination is a symbol with its coefficients.
type Combination struct{ Coefficients, Symbol []byte }

// Shed removes and returns the combinations that are not solved yet. AddRecoded can put them back.
func (d *Decoder) Shed() []Combination {
	shed := make([]Combination, len(d.rows))
	for i, row := range d.rows {
		shed[i] = Combination{d.coefficients(row), row[:d.size]}
	}
	d.rows = nil
	d.pivots = d.pivots[:0]
	return shed
}

// Solve decodes the generation if it can, and reports whether every source symbol is now known. If some of the
// combinations turn out to be dependent, it drops those, and Deficit grows.
func (d *Decoder) Solve() bool {
	if d.Deficit() > 0 {
		return false
	}
	if d.missing > 0 {
		d.Reduce()
		if d.Deficit() > 0 {
			return false
		}
		for r, i := range d.pivots {
			copy(d.Sources(i, i+1), d.rows[r])
			d.known[i] = true
		}
		d.missing = 0
	}
	d.releaseRows()
	return true
}

// Reduce drops the dependent combinations, so that Deficit is exact. This is part of the work of Solve, which will not
// repeat it.
func (d *Decoder) Reduce() {
	fresh := d.rows[len(d.pivots):]
	if len(fresh) == 0 {
		return
	}
	d.subtractKnown(fresh)
	d.rows = d.rows[:len(d.pivots)]
	for _, row := range fresh {
		d.insert(row)
	}
}

// subtractKnown subtracts the known source symbols from each row, so that it combines only missing ones.
func (d *Decoder) subtractKnown(rows [][]byte) {
	for i, known := range d.known {
		if !known {
			continue
		}
		source := d.Sources(i, i+1)
		for _, row := range rows {
			mulAdd(row[:d.size], row[d.size+i], source)
			row[d.size+i] = 0
		}
	}
}

// insert adds a row to the reduced rows by one step of Gauss-Jordan elimination. It drops a row that depends on them.
func (d *Decoder) insert(row []byte) {
	for r, i := range d.pivots {
		mulAdd(row, row[d.size+i], d.rows[r])
	}
	i := slices.IndexFunc(d.coefficients(row), func(c byte) bool { return c != 0 })
	if i < 0 {
		d.spare = append(d.spare, row)
		return
	}

	divide(row, row[d.size+i])
	for _, other := range d.rows {
		mulAdd(other, other[d.size+i], row)
	}
	d.rows = append(d.rows, row)
	d.pivots = append(d.pivots, i)
}

// releaseRows drops all combinations, and keeps their buffers for reuse.
func (d *Decoder) releaseRows() {
	d.spare = append(d.spare, d.rows...)
	d.rows = d.rows[:0]
	d.pivots = d.pivots[:0]
}
