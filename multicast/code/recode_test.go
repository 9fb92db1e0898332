package code

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

// pool is a set of independent symbols of one generation. The first half are sources, and the rest combinations.
type pool struct {
	k       int
	sources []byte
}

func (p pool) decoder(members []int) *Decoder {
	d := new(Decoder)
	d.Reset(p.k, 64)
	for _, i := range members {
		if i < p.k/2 {
			d.AddSource(i, p.sources[i*64:][:64])
		} else {
			d.AddCombination(uint32(i), combination(uint32(i), p.sources, 64))
		}
	}
	return d
}

func TestAProbeCountsWhatIsNewAndRecodingDeliversIt(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	short := 0
	for round := range uint32(300) {
		p := pool{k: 2 + random.IntN(60)}
		p.sources = randomSources(p.k, 64)
		order := random.Perm(p.k)
		own := random.IntN(p.k)
		from := random.IntN(own + 1)
		to := own + random.IntN(p.k-own+1)
		asker := p.decoder(order[:own])
		peer := p.decoder(order[from:to])
		n := 1 + random.IntN(16)

		novel := peer.Novel(asker.Probe(n, round))
		if novel > min(n, to-own) {
			t.Fatalf("%d counted as new, of %d", novel, to-own)
		}
		for i := range uint32(novel) {
			c := peer.Recode(round<<8 + i)
			asker.AddRecoded(c.Coefficients, c.Symbol)
		}
		short += own + min(n, to-own) - asker.Rank()
		for seed := uint32(1000); !asker.Solve(); seed++ {
			asker.AddCombination(seed, combination(seed, p.sources, 64))
		}
		if !bytes.Equal(asker.Sources(0, p.k), p.sources) {
			t.Fatal("recoded symbols decode wrongly")
		}
	}
	if short > 8 { // each of the two steps falls short one time in 256 at most
		t.Errorf("%d new symbols were missed", short)
	}
}

func TestASumYieldsASourceWithNoElimination(t *testing.T) {
	sources := randomSources(6, 64)
	sum := make([]byte, 64)
	c := make([]byte, 6)
	SumCoefficients(c, 1, 3)
	Combine(sum, c, sources)
	var d Decoder
	d.Reset(6, 64)
	d.AddSource(4, sources[4*64:][:64])
	d.AddSum(1, 3, sum)
	if !d.Known(1) || !bytes.Equal(d.Sources(1, 2), sources[64:128]) {
		t.Error("symbol 1 was not recovered")
	}
}
