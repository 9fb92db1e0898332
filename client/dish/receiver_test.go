package dish

import (
	"bytes"
	"crypto/ed25519"
	"log/slog"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast/code"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	symbolSize = 1408
	stream     = 7
)

// bench is a receiver with a real store, and a hand-driven sender.
type bench struct {
	*receiver
	t      *testing.T
	data   []byte
	layout generation.Layout
	store  *storage.Store
	signer ed25519.PrivateKey
	seq    wire.Seq
	now    time.Time
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newBench(t *testing.T, size, pieceLength int64) *bench {
	b := &bench{t: t, data: make([]byte, size), signer: ed25519.NewKeyFromSeed(make([]byte, 32)), seq: 5 << 32, now: time.Unix(1e9, 0)}
	must(rand.NewChaCha8([32]byte{}).Read(b.data))
	path := filepath.Join(t.TempDir(), "f")
	must(0, os.WriteFile(path, b.data, 0o600))
	torrent := must(torrentfile.Parse(must(torrentfile.Create(t.Context(), path, torrentfile.Options{PieceLength: pieceLength}))))
	b.store = must(storage.Open(t.Context(), torrent, t.TempDir(), slog.New(slog.DiscardHandler)))
	t.Cleanup(func() { b.store.Close() })
	b.layout = generation.Layout{Length: size, PieceLength: pieceLength}
	b.receiver = newReceiver(Config{
		Key: b.signer.Public().(ed25519.PublicKey), Start: b.seq, Stream: stream, SymbolSize: symbolSize,
		Layout: b.layout, Store: b.store, Piece: func(int) {},
	})
	return b
}

func (b *bench) frame(body wire.Body) []byte {
	b.seq++
	return wire.Append(nil, b.seq, body, b.signer)
}

func (b *bench) hear(frames ...[]byte) {
	for _, f := range frames {
		must(0, b.take(b.now, f))
	}
}

func (b *bench) beaconFrame() []byte {
	return b.frame(wire.Beacon{Interval: 100 * time.Millisecond, Rate: 1e6})
}

// symbols returns a generation's source frames, then some combinations.
func (b *bench) symbols(g generation.Generation, combinations int) (sources, combined [][]byte) {
	data := make([]byte, g.K()*symbolSize)
	for part := range g.Parts(b.layout) {
		if part.Length > 0 {
			copy(data[part.Index*symbolSize:], b.data[int64(part.Piece)*b.layout.PieceLength+part.Offset:][:part.Length])
		}
	}
	for i := range g.K() {
		sources = append(sources, b.frame(wire.Symbol{Stream: stream, ID: wire.SymbolID(i), Generation: g.Append(nil), Data: data[i*symbolSize:][:symbolSize]}))
	}
	for range combinations {
		id, c, out := wire.FirstCombination|wire.SymbolID(b.seq), make([]byte, g.K()), make([]byte, symbolSize)
		code.Coefficients(c, uint32(id))
		code.Combine(out, c, data)
		combined = append(combined, b.frame(wire.Symbol{Stream: stream, ID: id, Generation: g.Append(nil), Data: out}))
	}
	return sources, combined
}

func (b *bench) wantPieces(pieces ...int) {
	b.t.Helper()
	if got := slices.Collect(b.store.Have().All()); !slices.Equal(got, pieces) {
		b.t.Fatalf("holds %v, want %v", got, pieces)
	}
	for _, piece := range pieces {
		got := make([]byte, b.layout.PieceSize(piece))
		if must(0, b.store.Read(piece, 0, got)); !bytes.HasPrefix(b.data[int64(piece)*b.layout.PieceLength:], got) {
			b.t.Fatalf("piece %d is wrong", piece)
		}
	}
}

func TestBadPacketsAreDroppedAndCounted(t *testing.T) {
	b := newBench(t, 16<<10, 16<<10)
	beacon := b.beaconFrame()
	sources, _ := b.symbols(b.layout.Cut([]int{0}, symbolSize)[0], 0)
	flipped, later := slices.Clone(sources[1]), slices.Clone(sources[1])
	flipped[100] ^= 1
	later[2]++
	outside := generation.Generation{SymbolSize: symbolSize, Pieces: []int{1}, Count: 1}
	b.hear(beacon, sources[0],
		[]byte("hello"), wire.Append(nil, 9<<32, wire.Symbol{Stream: stream}, nil), // foreign
		sources[1][:500], flipped, b.frame(wire.Symbol{Stream: stream, Generation: outside.Append(nil)}), // damaged
		beacon, sources[0], wire.Append(nil, 4<<32, wire.Beacon{Interval: time.Second, Rate: 1}, b.signer), // replayed
		wire.Append(nil, b.seq+1e6, wire.Beacon{Interval: time.Second, Rate: 1}, ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, 32))),
		later)
	if want := (Counts{Frames: 3, Foreign: 2, Damaged: 3, Replayed: 3, Forged: 1, Unknown: 1}); b.counts != want {
		t.Errorf("counted %+v, want %+v", b.counts, want)
	}
	b.wantPieces()
	b.hear(sources[1:]...)
	b.wantPieces(0)
}

func TestWrongSymbolsNeverCompleteAPiece(t *testing.T) {
	for _, size := range []int64{16 << 10, 1 << 20} {
		b := newBench(t, size, size)
		for _, spoil := range []byte{1, 0} {
			b.wantPieces()
			b.data[5] ^= 1
			for _, g := range b.layout.Cut([]int{0}, symbolSize) {
				sources, _ := b.symbols(g, 0)
				b.hear(sources...)
			}
			if spoil == 1 && (b.counts.BadPieces != 1 || len(b.assembler.deficits()) != 0) {
				t.Fatalf("%d bad pieces, deficits %v", b.counts.BadPieces, b.assembler.deficits())
			}
		}
		b.wantPieces(0)
	}
}

func TestTheReportedDeficitIsEnoughToRepair(t *testing.T) {
	b := newBench(t, 1<<20, 1<<20)
	halves := b.layout.Cut([]int{0}, symbolSize)
	first, _ := b.symbols(halves[0], 0)
	second, repair := b.symbols(halves[1], 9)
	b.hear(slices.Concat(first, second[9:])...)
	if d := b.assembler.deficits(); len(d) != 2 || d[halves[0].Key()] != 0 || d[halves[1].Key()] != 9 {
		t.Fatalf("deficits %v", d)
	}
	b.hear(repair...)
	b.wantPieces(0)
}

func TestPiecesOnDiskHelpToDecode(t *testing.T) {
	b := newBench(t, 3*16<<10+100, 16<<10)
	for piece := range 2 {
		must(b.store.Put(piece, b.data[piece<<14:][:16<<10]))
	}
	_, combined := b.symbols(b.layout.Cut([]int{0, 1, 2, 3}, symbolSize)[0], 12+1)
	b.hear(combined...)
	b.wantPieces(0, 1, 2, 3)
}

func TestWholeSmallPiecesAreKeptFromAnUnfinishedGeneration(t *testing.T) {
	b := newBench(t, 3*16<<10, 16<<10)
	sources, _ := b.symbols(b.layout.Cut([]int{0, 1, 2}, symbolSize)[0], 0)
	b.hear(slices.Delete(sources, 15, 16)...)
	must(0, b.assembler.tidy())
	b.wantPieces(0, 2)
}

func TestUnfinishedGenerationsStayWithinTheirBudget(t *testing.T) {
	b := newBench(t, 1<<20, 1<<20)
	for first := range 200 {
		g := generation.Generation{SymbolSize: symbolSize, Pieces: []int{0}, First: first, Count: 512}
		b.hear(b.frame(wire.Symbol{Stream: stream, Generation: g.Append(nil), Data: []byte{1}}))
	}
	if n := len(b.assembler.open); n != maxOpenBytes/(512*symbolSize) {
		t.Errorf("%d generations are open", n)
	}
}

func TestSilenceAndOverduePromisesAreNoticed(t *testing.T) {
	b := newBench(t, 16<<10, 16<<10)
	if b.hearing(b.now) {
		t.Error("it hears before any beacon")
	}
	b.hear(b.beaconFrame(), b.frame(wire.Plan{Stream: stream, Lull: 2 * time.Second, Promised: bitfield.Of(1, 0)}))
	if !b.promised.Has(0) || !b.hearing(b.now.Add(900*time.Millisecond)) || b.hearing(b.now.Add(1100*time.Millisecond)) {
		t.Error("it should hold the promise, and hear for one second")
	}
	b.now = b.now.Add(1900 * time.Millisecond)
	b.hear(b.frame(wire.Plan{Stream: stream, Lull: 2 * time.Second, Promised: bitfield.Of(1, 0)}))
	if b.overdue(b.now) || !b.overdue(b.now.Add(200*time.Millisecond)) {
		t.Error("repeating a promise should not put it off")
	}
}

func TestLossIsMeasuredButAnOutageIsNotLoss(t *testing.T) {
	b := newBench(t, 16<<10, 16<<10)
	for range 50 {
		b.hear(b.beaconFrame())
		for i := range 99 {
			if f := b.frame(wire.Symbol{Stream: stream + 1}); i >= 10 {
				b.hear(f)
			}
		}
	}
	b.seq, b.now = b.seq+6000, b.now.Add(2*time.Second)
	if b.hear(b.beaconFrame()); math.Abs(b.sequence.loss()-0.1) > 0.005 {
		t.Errorf("loss %g", b.sequence.loss())
	}
}

func TestARestartedSenderIsFollowedAndTheOldOneIsNot(t *testing.T) {
	b := newBench(t, 16<<10, 16<<10)
	g := b.layout.Cut([]int{0}, symbolSize)[0]
	old, _ := b.symbols(g, 0)
	b.hear(old[:6]...)
	b.seq = 6 << 32
	b.hear(b.beaconFrame())
	b.hear(old[6:]...)
	b.wantPieces()
	_, combined := b.symbols(g, 6)
	b.hear(combined...)
	b.wantPieces(0)
}
