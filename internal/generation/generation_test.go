package generation

import (
	"math/rand/v2"
	"reflect"
	"testing"
)

func TestCutCoversEachByteOnceWithDescriptorsThatFit(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		pieceLength := int64(1) << random.IntN(27)
		size := SymbolUnit * (1 + random.IntN(22))
		l := Layout{Length: 1 + random.Int64N(pieceLength<<random.IntN(21)), PieceLength: pieceLength}
		pieces := []int{random.IntN(l.NumPieces())}
		for piece := pieces[0] + 1; piece < min(pieces[0]+l.GroupSize(size), l.NumPieces()); piece++ {
			if random.IntN(2) == 0 {
				pieces = append(pieces, piece)
			}
		}
		covered := map[int]int64{}
		for _, g := range l.Cut(pieces, size) {
			again, err := Parse(g.Append(nil))
			if err != nil || !reflect.DeepEqual(g, again) || len(g.Key()) > MaxEncoded || !l.Holds(g) {
				t.Fatalf("%+v of %+v: %v", g, l, err)
			}
			for part := range g.Parts(l) {
				if part.Offset != covered[part.Piece] {
					t.Fatalf("%+v leaves a gap", g)
				}
				covered[part.Piece] += int64(part.Length)
			}
		}
		for _, piece := range pieces {
			if covered[piece] != l.PieceSize(piece) {
				t.Fatalf("piece %d of %+v is not covered", piece, l)
			}
		}
	}
}

func TestInvalidDescriptorsAreRefused(t *testing.T) {
	for _, g := range []Generation{
		{SymbolSize: 0, Pieces: []int{0}, Count: 1},
		{SymbolSize: 64, Pieces: []int{0}, Count: 0},
		{SymbolSize: 64, Pieces: []int{0, 1}, Count: MaxSymbols/2 + 1},
		{SymbolSize: 64, Pieces: []int{0, maxSpan}, Count: 1},
	} {
		if _, err := Parse(g.Append(nil)); err == nil {
			t.Errorf("%+v passes", g)
		}
	}
}

func TestTheLongestDescriptorOfAGroupFits(t *testing.T) {
	// Alternate pieces make the most runs, and high numbers the longest varints.
	for size := SymbolUnit; size <= 1408; size += SymbolUnit {
		for shift := range 27 {
			l := Layout{Length: maxNumber << shift, PieceLength: 1 << shift}
			var pieces []int
			for piece := maxNumber - l.GroupSize(size); piece < maxNumber; piece += 2 {
				pieces = append(pieces, piece)
			}
			for _, g := range l.Cut(pieces, size) {
				if len(g.Key()) > MaxEncoded || g.K() > MaxSymbols {
					t.Fatalf("%+v takes %d bytes", g, len(g.Key()))
				}
			}
		}
	}
}

func FuzzDescriptorsReadBackTheSame(f *testing.F) {
	f.Add(Generation{SymbolSize: 1408, Pieces: []int{3}, Count: 373}.Append(nil))
	f.Add(Generation{SymbolSize: 64, Pieces: []int{5, 7, 130}, First: 2, Count: 4}.Append(nil))
	f.Fuzz(func(t *testing.T, descriptor []byte) {
		if g, err := Parse(descriptor); err == nil {
			if again, err := Parse(g.Append(nil)); err != nil || !reflect.DeepEqual(g, again) {
				t.Errorf("%+v became %+v, %v", g, again, err)
			}
		}
	})
}

// The symbols times the stripes are more than an int of 32 bits can hold.
func TestStripesCoverTheLargestPiece(t *testing.T) {
	layout := Layout{Length: 5 << 30, PieceLength: 256 << 20}
	next := 0
	for _, g := range layout.Stripes([]int{0, 19}, 1408, 8) {
		if g.First != next || g.Count < 1 || g.K() > 8 {
			t.Fatalf("%+v follows symbol %d", g, next)
		}
		next += g.Count
	}
	if want := layout.Symbols(0, 1408); next != want {
		t.Errorf("they cover %d symbols of %d", next, want)
	}
}
