package schedule

import (
	"slices"

	"github.com/sattorrent/sattorrent/internal/bitfield"
)

const (
	// Two pieces are summed only if xorMetric of the dishes that lack the first hold the second.
	xorMetric = 0.5
	// xorSample bounds the dishes that the rule looks at. What the others lack is still counted, and is planned
	// afterwards.
	xorSample = 512
)

// bufferMaps is a model of the dishes, on which the thesis's XOR rule is tried out. The rule sends the sum (XOR) of two
// pieces, from which a dish that holds either gets the other. Pieces and dishes are numbered from zero here.
type bufferMaps struct {
	lacking []bitfield.Bitfield // for each piece, the dishes that lack it
	counts  []int               // how many those are
	// sums is the sums that dishes keep because they lack both pieces. It maps a dish and one piece to the other
	// pieces.
	sums map[[2]int][]int
}

func newBufferMaps(lacking []bitfield.Bitfield) *bufferMaps {
	m := &bufferMaps{lacking: lacking, sums: map[[2]int][]int{}}
	for _, dishes := range lacking {
		m.counts = append(m.counts, dishes.Count())
	}
	return m
}

// partner returns the piece to sum with a: the one that most of the dishes that lack a hold. Among equals, it is the
// one that most other dishes lack. It returns false if that sum is not worth sending.
func (m *bufferMaps) partner(a int) (b int, ok bool) {
	var mostHolding, mostOthers int
	for piece, lack := range m.counts {
		if lack == 0 {
			continue
		}
		lackBoth := m.lacking[piece].CountAmong(0, m.lacking[a])
		holding := m.counts[a] - lackBoth
		others := lack - lackBoth
		if holding > mostHolding || holding == mostHolding && others > mostOthers {
			b = piece
			mostHolding = holding
			mostOthers = others
		}
	}
	// A sum that helps nobody else is only a slower way to send a.
	return b, mostOthers > 0 && float64(mostHolding) >= xorMetric*float64(m.counts[a])
}

// decode gives a dish a piece, and every piece that its kept sums then yield. It returns how many it gains.
func (m *bufferMaps) decode(dish, piece int) (gained int) {
	if !m.lacking[piece].Has(dish) {
		return 0
	}
	m.lacking[piece].Clear(dish)
	m.counts[piece]--
	for _, other := range m.sums[[2]int{dish, piece}] {
		gained += m.decode(dish, other)
	}
	return gained + 1
}

// send models sending one piece, or the sum of two. It returns how many pieces the dishes gain in all.
func (m *bufferMaps) send(pieces ...int) (gained int) {
	for dish := range m.lacking[0].Len() {
		lacked := slices.DeleteFunc(slices.Clone(pieces), func(piece int) bool { return !m.lacking[piece].Has(dish) })
		switch len(lacked) {
		case 1:
			gained += m.decode(dish, lacked[0])
		case 2:
			for i, piece := range lacked {
				key := [2]int{dish, piece}
				m.sums[key] = append(m.sums[key], lacked[1-i])
			}
		}
	}
	return gained
}

// plan returns what to send, each as one piece or two, and how many pieces the dishes gain. It looks for a partner for
// each piece, the most wanted first, and takes each sum that helps threshold dishes. Pieces that so many dishes still
// lack after that are sent plain.
func (m *bufferMaps) plan(threshold int) (sends [][]int, gained int) {
	untried := bitfield.Full(len(m.counts))
	for untried.Count() > 0 {
		a := slices.MaxFunc(slices.Collect(untried.All()), func(x, y int) int { return m.counts[x] - m.counts[y] })
		untried.Clear(a)
		b, ok := m.partner(a)
		if !ok || m.counts[a] == 0 {
			continue
		}
		lackEither := m.counts[a] + m.counts[b] - m.lacking[a].CountAmong(0, m.lacking[b])
		if lackEither >= threshold {
			sends = append(sends, []int{min(a, b), max(a, b)})
			gained += m.send(a, b)
		}
	}

	for piece := range m.counts {
		if m.counts[piece] >= threshold {
			sends = append(sends, []int{piece})
			gained += m.send(piece)
		}
	}
	return sends, gained
}

// xorBatch plans a band by the XOR rule, on a sample of the dishes.
func (t *Torrent) xorBatch(d demand) (*batch, offer) {
	n := min(len(d.dishes), xorSample)
	lacking := make([]bitfield.Bitfield, len(d.pieces))
	for i, piece := range d.pieces {
		lacking[i] = bitfield.New(n)
		for dish := range n {
			if !d.dishes[dish*len(d.dishes)/n].have.Has(piece) {
				lacking[i].Set(dish)
			}
		}
	}
	floor := int(int64(t.floor()) * int64(n) / int64(len(d.dishes))) // scaled down to the sample
	sends, gained := newBufferMaps(lacking).plan(max(1, floor))

	symbols := t.pieceSymbols()
	b := &batch{form: xorForm}
	for _, pieces := range sends {
		for i, index := range pieces {
			pieces[i] = d.pieces[index]
		}
		b.pieces = append(b.pieces, pieces...)
		b.waiting = append(b.waiting, t.layout.Cut(pieces, t.symbolSize)...)
	}
	b.symbols = len(sends) * symbols / max(1, len(b.waiting))

	// Each sum is a generation of its own, which needs more redundancy than a whole group does.
	air := float64(len(sends)) * max(1, d.redundancy(symbols)/d.redundancy(symbols*t.groupSize))
	return b, offer{air: air, saved: float64(gained) * float64(len(d.dishes)) / float64(n)}
}
