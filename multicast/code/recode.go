package code

import "slices"

// Rank returns the number of independent symbols that the decoder holds.
func (d *Decoder) Rank() int {
	d.Reduce()
	return len(d.known) - d.Deficit()
}

// Recode returns a new random combination of all the symbols that the decoder holds, solved or not.
func (d *Decoder) Recode(seed uint32) Combination {
	k := len(d.known)
	row := make([]byte, d.size+k)
	weights := make([]byte, k+len(d.rows))
	Coefficients(weights, seed)
	for i, known := range d.known {
		if known {
			mulAdd(row[:d.size], weights[i], d.Sources(i, i+1))
			row[d.size+i] = weights[i]
		}
	}

	for r, held := range d.rows {
		mulAdd(row, weights[k+r], held[:len(row)])
	}
	return Combination{d.coefficients(row), row[:d.size]}
}

// Probe returns a short summary from which another decoder can tell, without sending a symbol, whether it has anything
// new for this one: see Novel. The summary is n random vectors that are orthogonal to all the symbols that this decoder
// holds, as k rows of n bytes.
func (d *Decoder) Probe(n int, seed uint32) []byte {
	d.Reduce()
	probe := make([]byte, len(d.known)*n)
	Coefficients(probe, seed)
	for i, known := range d.known {
		if known {
			clear(probe[i*n:][:n])
		}
	}

	// A reduced row has 1 in its own pivot column and 0 in the other pivot columns. So the probe's entry for each pivot
	// can be chosen on its own, to cancel the rest of that row's product.
	product := make([]byte, n)
	for r, i := range d.pivots {
		clear(probe[i*n:][:n])
		Combine(product, d.coefficients(d.rows[r]), probe)
		copy(probe[i*n:], product)
	}
	return probe
}

// Novel returns how many independent symbols this decoder holds that are new to the decoder that made the probe, up to
// the probe's n. It may count too few, but never too many.
func (d *Decoder) Novel(probe []byte) int {
	n := len(probe) / len(d.known)
	// A symbol that the other decoder holds has a zero product with the probe, so the answer is the rank of the
	// products.
	var products Decoder
	products.Reset(n, 0)
	add := func(product []byte) {
		if products.Deficit() > 0 && slices.Max(product) > 0 {
			products.AddRecoded(product, nil)
			products.Reduce()
		}
	}
	for i, known := range d.known {
		if known {
			add(probe[i*n:][:n])
		}
	}
	product := make([]byte, n)
	for r := 0; r < len(d.rows) && products.Deficit() > 0; r++ {
		Combine(product, d.coefficients(d.rows[r]), probe)
		add(product)
	}
	return products.Rank()
}
