package schedule

import (
	"math"
	"slices"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/choice"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// Coding is how far a beam may code across pieces. Losses are repaired with
// combinations whatever it is.
type Coding int

// The codings.
const (
	CodingAuto Coding = iota // whichever form takes the least air
	CodingXOR                // plain pieces, or the sums of two
	CodingNone               // plain pieces
)

// Flag returns a flag that sets c.
func (c *Coding) Flag() choice.Flag[Coding] { return choice.Of(c, "auto", "xor", "none") }

const (
	// worthCoding is the share of air that a form must save to be chosen over one
	// that is easier to decode.
	worthCoding = 0.05
	// decodeBudget is the bytes a second of multiply-adds that a top-up may ask of
	// a receiver: about a fifth of one core.
	decodeBudget = 8e9
	// stripeDeficit is the symbols that the neediest dish should lack of a stripe.
	// A wider one would save little redundancy, and cost more work.
	stripeDeficit = 32
)

// stripeSymbols returns the size of a top-up's generations. Each symbol heard
// costs that many multiply-adds, so a fast beam gets small ones.
func (c Config) stripeSymbols() int {
	return int(min(float64(generation.Most(c.SymbolSize)), max(2, decodeBudget/(float64(c.Rate)/8))))
}

// offer is what one form would do for a band, in pieces.
type offer struct {
	air   float64
	saved float64 // on the ground
}

// worth returns the dishes that each symbol would help.
func (o offer) worth() int { return int(o.saved / max(o.air, 1)) }

// beats reports whether a form is worth its harder decoding beside another,
// with air at the given price.
func (o offer) beats(easier offer, price int) bool {
	p := float64(price)
	return o.saved > 0 && o.saved-p*o.air >= easier.saved-p*easier.air*(1-worthCoding)
}

// demand is who lacks what among the pieces of a band that are not on the air.
type demand struct {
	pieces []int   // lacked by at least one dish
	dishes []*Dish // lacking at least one of them
	lacks  []int   // how many, for each dish
	plain  offer
}

func (t *Torrent) demandIn(from, to int) (d demand) {
	idle := bitfield.New(to - from)
	for piece := from; piece < to; piece++ {
		if lack := int(t.lack[piece]); lack > 0 && t.idle(piece) {
			idle.Set(piece - from)
			d.pieces = append(d.pieces, piece)
			if lack >= t.floor() {
				d.plain.air++
				d.plain.saved += float64(lack)
			}
		}
	}
	for _, dish := range t.dishes {
		if lacks := len(d.pieces) - dish.have.CountAmong(from, idle); dish.counted && lacks > 0 {
			d.dishes = append(d.dishes, dish)
			d.lacks = append(d.lacks, lacks)
		}
	}
	return d
}

// topUp prices combinations across all the pieces. Air for r pieces serves every
// dish that lacks r or fewer. It leaves fewer than the threshold unserved, and
// goes further only where that meets the price.
func (d demand) topUp(threshold int) (best offer) {
	var o offer
	for i, lacks := range slices.Sorted(slices.Values(d.lacks)) {
		o = offer{air: float64(lacks), saved: o.saved + float64(lacks)}
		if i <= len(d.lacks)-threshold || o.saved-best.saved >= float64(threshold)*(o.air-best.air) {
			best = o
		}
	}
	return best
}

// coded returns a batch that serves the pieces from..to-1 with less air than
// sending them plain would take, and what it offers; or nil.
func (t *Torrent) coded(from, to int) (*batch, offer) {
	// A top-up yields no piece before its end, which is too late for a viewer.
	if t.beam.Coding == CodingNone || t.viewers > 0 {
		return nil, offer{}
	}
	d := t.demandIn(from, to)
	price := t.floor()
	topUp := d.topUp(price)
	if !topUp.beats(d.plain, price) { // and no XOR does better than a top-up
		return nil, offer{}
	}
	// A sum carries two pieces at most.
	if t.beam.Coding == CodingXOR || d.plain.air/2*(1-worthCoding) <= topUp.air {
		b, xor := t.xorBatch(d)
		if xor.beats(d.plain, price) && (t.beam.Coding == CodingXOR || !topUp.beats(xor, price)) {
			return b, xor
		}
	}
	if t.beam.Coding == CodingXOR {
		return nil, offer{}
	}
	pieces := t.describable(d.pieces)
	width := int(math.Ceil(stripeDeficit / topUp.air))
	stripes := t.layout.Stripes(pieces, t.symbolSize, min(width*len(pieces), t.beam.stripeSymbols()))
	return &batch{form: topUpForm, pieces: pieces, waiting: stripes, symbols: int(topUp.air) * stripes[0].Count}, topUp
}

// describable returns a set near the given one whose descriptor fits a frame.
// Pieces that nobody lacks fill its gaps, the narrowest first, which costs
// decoding work but no air. Failing that, its far half is left for later.
func (t *Torrent) describable(pieces []int) []int {
	last := t.layout.Symbols(0, t.symbolSize)
	for gap := 1; gap <= 2*generation.MaxSymbols; gap *= 2 {
		filled := []int{pieces[0]}
		for i, piece := range pieces[1:] {
			if from := pieces[i] + 1; piece-from < gap && t.allIdle(from, piece) {
				for between := from; between < piece; between++ {
					filled = append(filled, between)
				}
			}
			filled = append(filled, piece)
		}
		widest := generation.Generation{SymbolSize: t.symbolSize, Pieces: filled, First: last, Count: generation.MaxSymbols}
		if len(widest.Key()) <= generation.MaxEncoded {
			return filled
		}
	}
	return t.describable(pieces[:len(pieces)/2])
}

// redundancy returns the air that a generation of so many symbols takes, for
// each of them, at the dishes' mean loss. Small ones take more.
func (d demand) redundancy(symbols int) float64 {
	loss := 0.0
	for _, dish := range d.dishes {
		loss += dish.loss / float64(len(d.dishes))
	}
	z := normalQuantile(math.Pow(midwayConfidence, 1/float64(len(d.dishes))))
	return float64(symbolsFor(symbols, loss, z)) / float64(symbols)
}
