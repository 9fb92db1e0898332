package code

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"testing"
)

func naiveMultiply(a, b byte) (product byte) {
	for ; b > 0; b >>= 1 {
		product ^= a * (b & 1)
		a = a<<1 ^ 0x1d*(a>>7)
	}
	return product
}

func randomSources(k, size int) []byte {
	sources := make([]byte, k*size)
	_, _ = rand.NewChaCha8([32]byte{byte(k)}).Read(sources)
	return sources
}

func combination(seed uint32, sources []byte, size int) []byte {
	out := make([]byte, size)
	c := make([]byte, len(sources)/size)
	Coefficients(c, seed)
	Combine(out, c, sources)
	return out
}

func TestCoefficientsMatchTheProtocol(t *testing.T) {
	for seed, want := range map[uint32]string{
		0x80000000: "6c732532c63c49255b955328",
		0x8000000a: "26bb844501234ec815223cc7",
		0xffffffff: "c081f1afa23bb173b4d34013",
	} {
		c := make([]byte, 12)
		Coefficients(c, seed)
		if hex.EncodeToString(c) != want {
			t.Errorf("%#x gives %x, want %s", seed, c, want)
		}
	}
}

func TestCombineMatchesTheNaiveVersion(t *testing.T) {
	coefficients := make([]byte, 256)
	for i := range coefficients {
		coefficients[i] = byte(i)
	}
	for _, size := range []int{1, 33, 64, 1152, 1408} {
		sources := randomSources(256, size)
		got := make([]byte, size)
		want := make([]byte, size)
		for i, b := range sources {
			want[i%size] ^= naiveMultiply(coefficients[i/size], b)
		}
		Combine(got, coefficients, sources)
		if !bytes.Equal(got, want) {
			t.Errorf("symbols of %d bytes differ", size)
		}
	}
}

func TestAnyKIndependentSymbolsDecode(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var d Decoder
	surplus := 0
	for range 300 {
		k := 1 + random.IntN(90)
		size := 64 << random.IntN(3)
		loss := random.Float64()
		sources := randomSources(k, size)
		heard := 0
		d.Reset(k, size)
		order := random.Perm(k)
		for !d.Solve() {
			if len(order) == 0 || random.Float64() < loss {
				seed := random.Uint32()
				d.AddCombination(seed, combination(seed, sources, size))
			} else {
				d.AddSource(order[0], sources[order[0]*size:][:size])
				order = order[1:]
			}
			heard++
		}
		surplus += heard - k
		if !bytes.Equal(d.Sources(0, k), sources) {
			t.Fatalf("k = %d decodes wrongly", k)
		}
	}
	if surplus > 8 { // one generation in 255 needs one more
		t.Errorf("%d symbols more than k were needed", surplus)
	}
}

func TestADependentCombinationRaisesTheDeficitAgain(t *testing.T) {
	sources := randomSources(3, 64)
	var d Decoder
	d.Reset(3, 64)
	for _, seed := range []uint32{1, 2, 1} {
		d.AddCombination(seed, combination(seed, sources, 64))
	}
	if d.Solve() || d.Deficit() != 1 {
		t.Fatalf("deficit %d", d.Deficit())
	}
	d.AddSource(0, sources[:64])
	if !d.Solve() || !bytes.Equal(d.Sources(0, 3), sources) {
		t.Error("it did not decode")
	}
}

// loads are what the benchmarks time: a 512 KiB piece at several losses, and every symbol coded.
var loads = []struct{ k, lost int }{{373, 0}, {373, 4}, {373, 38}, {256, 256}}

const benchSymbol = 1408

// BenchmarkDecode counts the bytes that are rebuilt.
func BenchmarkDecode(b *testing.B) {
	for _, l := range loads {
		sources := randomSources(l.k, benchSymbol)
		var repairs [][]byte
		for seed := range l.lost + 3 {
			repairs = append(repairs, combination(uint32(seed), sources, benchSymbol))
		}
		b.Run(fmt.Sprintf("k=%d/lost=%d", l.k, l.lost), func(b *testing.B) {
			b.SetBytes(int64(len(sources)))
			var d Decoder
			for b.Loop() {
				d.Reset(l.k, benchSymbol)
				for i := l.lost; i < l.k; i++ {
					d.AddSource(i, sources[i*benchSymbol:][:benchSymbol])
				}
				for seed := 0; !d.Solve(); seed++ {
					d.AddCombination(uint32(seed), repairs[seed])
				}
			}
		})
	}
}

// BenchmarkEncode counts the bytes that are protected. It makes enough combinations to repair the loss, though some of
// the combinations are lost too.
func BenchmarkEncode(b *testing.B) {
	for _, l := range loads[1:] {
		sources := randomSources(l.k, benchSymbol)
		out := make([]byte, benchSymbol)
		c := make([]byte, l.k)
		combinations := l.k
		if l.lost < l.k {
			combinations = l.lost*l.k/(l.k-l.lost) + 1
		}
		b.Run(fmt.Sprintf("k=%d/lost=%d", l.k, l.lost), func(b *testing.B) {
			b.SetBytes(int64(len(sources)))
			for b.Loop() {
				for seed := range combinations {
					Coefficients(c, uint32(seed))
					Combine(out, c, sources)
				}
			}
		})
	}
}
