package schedule

import (
	"cmp"
	"slices"

	"github.com/sattorrent/sattorrent/internal/bitfield"
)

const (
	// xorMetric is the share of those who lack a piece that must hold its partner.
	xorMetric = 0.5
	// xorSample bounds the dishes that the rule looks at. What a sample misses is
	// still counted, and is planned afterwards.
	xorSample = 512
)

// bufferMaps is the state of the XOR rule: which dishes lack each piece, and
// the sums that they hold but cannot use yet. Both are numbered from zero.
type bufferMaps struct {
	lacking []bitfield.Bitfield
	counts  []int
	sums    map[[2]int][]int // by dish and piece: the other piece of each sum
}

func newBufferMaps(lacking []bitfield.Bitfield) *bufferMaps {
	m := &bufferMaps{lacking: lacking, sums: map[[2]int][]int{}}
	for _, dishes := range lacking {
		m.counts = append(m.counts, dishes.Count())
	}
	return m
}

// partner returns the piece that is held by most of the dishes that lack a, if
// they meet the metric. Of equals it takes the one that most others lack.
func (m *bufferMaps) partner(a int) (b int, ok bool) {
	most, others := 0, 0
	for piece, lack := range m.counts {
		if lack == 0 {
			continue
		}
		both := m.lacking[piece].CountAmong(0, m.lacking[a])
		if hold := m.counts[a] - both; cmp.Or(hold-most, lack-both-others) > 0 {
			b = piece
			most = hold
			others = lack - both
		}
	}
	// A sum that helps nobody else is only a slower way to send a.
	return b, others > 0 && float64(most) >= xorMetric*float64(m.counts[a])
}

// decode gives a dish a piece, and whatever its sums then yield in a chain.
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

// send applies a piece, or a sum of two, and returns the pieces that dishes gain.
func (m *bufferMaps) send(pieces ...int) (gained int) {
	for dish := range m.lacking[0].Len() {
		lacked := slices.DeleteFunc(slices.Clone(pieces), func(piece int) bool { return !m.lacking[piece].Has(dish) })
		for i, piece := range lacked {
			if key := [2]int{dish, piece}; len(lacked) == 2 {
				m.sums[key] = append(m.sums[key], lacked[1-i])
			} else {
				gained += m.decode(dish, piece)
			}
		}
	}
	return gained
}

// plan follows the rule, most wanted first, for as long as it finds a sum that
// helps threshold dishes. What that many still lack then goes plain.
func (m *bufferMaps) plan(threshold int) (sends [][]int, gained int) {
	untried := bitfield.Full(len(m.counts))
	for untried.Count() > 0 {
		a := slices.MaxFunc(slices.Collect(untried.All()), func(x, y int) int { return m.counts[x] - m.counts[y] })
		untried.Clear(a)
		b, ok := m.partner(a)
		if ok && m.counts[a] > 0 && m.counts[a]+m.counts[b]-m.lacking[a].CountAmong(0, m.lacking[b]) >= threshold {
			sends, gained = append(sends, []int{min(a, b), max(a, b)}), gained+m.send(a, b)
		}
	}
	for piece := range m.counts {
		if m.counts[piece] >= threshold {
			sends, gained = append(sends, []int{piece}), gained+m.send(piece)
		}
	}
	return sends, gained
}

// xorBatch plans a band by the XOR rule.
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
	floor := int(int64(t.floor()) * int64(n) / int64(len(d.dishes)))
	sends, gained := newBufferMaps(lacking).plan(max(1, floor))

	symbols := t.layout.Symbols(0, t.symbolSize)
	b := &batch{form: xorForm}
	for _, pieces := range sends {
		for i, index := range pieces {
			pieces[i] = d.pieces[index]
		}
		b.pieces = append(b.pieces, pieces...)
		b.waiting = append(b.waiting, t.layout.Cut(pieces, t.symbolSize)...)
	}
	b.symbols = len(sends) * symbols / max(1, len(b.waiting))
	air := float64(len(sends)) * max(1, d.redundancy(symbols)/d.redundancy(symbols*t.groupSize))
	return b, offer{air: air, saved: float64(gained) * float64(len(d.dishes)) / float64(n)}
}
