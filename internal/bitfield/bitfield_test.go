package bitfield

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sattorrent/sattorrent/internal/cursor"
)

func TestSetsSurviveTheCompactForm(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		n, flip := random.IntN(300), random.Float64()*random.Float64()
		var members []int
		for i, in := 0, false; i < n; i++ {
			if in = in != (random.Float64() < flip); in {
				members = append(members, i)
			}
		}
		encoded := Of(n, members...).Append(nil)
		c := cursor.New(encoded)
		got := Read(&c, n)
		if c.Err() != nil || got.Count() != len(members) || !slices.Equal(slices.Collect(got.All()), members) || len(encoded) > (n+7)/8+2 {
			t.Fatalf("%v of %d became %x", members, n, encoded)
		}
	}
}

func TestMalformedSetsAreRefused(t *testing.T) {
	for name, encoded := range map[string][]byte{
		"too long": {101 << 1 & 0xff, 1}, "cut runs": {8 << 1, 3}, "runs past the end": {8 << 1, 3, 6},
		"cut bits": {9<<1 | 1, 0xff}, "spare bits": {7<<1 | 1, 0xff},
	} {
		c := cursor.New(encoded)
		if Read(&c, 100); c.Err() == nil {
			t.Errorf("%s passes", name)
		}
	}
}
