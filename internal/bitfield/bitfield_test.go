package bitfield

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sattorrent/sattorrent/internal/cursor"
)

func TestSetsSurviveTheCompactForm(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		n := random.IntN(300)
		flip := random.Float64() * random.Float64()
		var members []int
		in := false
		for i := range n {
			if random.Float64() < flip {
				in = !in
			}
			if in {
				members = append(members, i)
			}
		}
		encoded := Of(n, members...).Append(nil)
		c := cursor.New(encoded)
		got := Read(&c, n)
		sameMembers := got.Count() == len(members) && slices.Equal(slices.Collect(got.All()), members)
		if c.Err() != nil || !sameMembers || len(encoded) > (n+7)/8+2 {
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
		Read(&c, 100)
		if c.Err() == nil {
			t.Errorf("%s passes", name)
		}
	}
}

func TestOperationsAgreeWithAListOfMembers(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 1000 {
		n := random.IntN(70)
		m := random.IntN(70)
		listed := random.Perm(n)[:random.IntN(n+1)]
		other := random.Perm(m)[:random.IntN(m+1)]
		f := Of(n, listed...)
		from := random.IntN(n + 1)
		to := from + random.IntN(n-from+1)
		var without, slice []int
		for i := -1; i <= n+8; i++ {
			in := slices.Contains(listed, i)
			if f.Has(i) != in {
				t.Fatalf("%v: Has(%d) is wrong", listed, i)
			}
			if in && !slices.Contains(other, i) {
				without = append(without, i)
			}
			if in && from <= i && i < to {
				slice = append(slice, i-from)
			}
		}
		if got := slices.Collect(f.Without(Of(m, other...))); !slices.Equal(got, without) {
			t.Fatalf("%v without %v is %v", listed, other, got)
		}
		if !f.Slice(from, to).Equal(Of(to-from, slice...)) {
			t.Fatalf("%v: Slice(%d, %d) is wrong", listed, from, to)
		}
		clone := f.Clone()
		for _, i := range listed {
			clone.Clear(i)
		}
		if !clone.Equal(New(n)) || clone.Equal(New(n+1)) || f.Count() != len(listed) {
			t.Fatalf("%v: clearing a clone went wrong", listed)
		}
	}
}

func TestCountsMatchANaiveScan(t *testing.T) {
	random := rand.New(rand.NewPCG(9, 9))
	for range 2000 {
		var raw []byte
		for range 8 {
			raw = binary.LittleEndian.AppendUint64(raw, random.Uint64())
		}
		f := FromBytes(random.IntN(300), raw)
		g := FromBytes(random.IntN(200), raw[32:])
		from := random.IntN(320)
		to := random.IntN(320)
		all := 0
		in := 0
		among := 0
		for i := range f.Len() {
			if raw[i/8]&mask(i) == 0 {
				continue
			}
			all++
			if i >= from && i < to {
				in++
			}
			if g.Has(i - from) {
				among++
			}
		}
		if f.Count() != all || f.CountIn(from, to) != in || f.CountAmong(from, g) != among {
			t.Fatalf("%v with %v, from %d to %d", f, g, from, to)
		}
	}
}
