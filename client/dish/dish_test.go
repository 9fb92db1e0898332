package dish

import (
	"bytes"
	"crypto/ed25519"
	"math"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	symbolSize = 1408
	stream     = 6
)

// bench is a receiver with a real store, and a hand-driven sender.
type bench struct {
	*Dish
	t       *testing.T
	content sample.Content
	layout  generation.Layout
	store   *storage.Store
	signer  ed25519.PrivateKey
	seq     wire.Seq
	now     time.Time
}

func newBench(t *testing.T) *bench {
	c := sample.New(t, 16<<10, torrentfile.Options{PieceLength: 16 << 10})
	b := &bench{
		t: t, content: c, layout: c.Layout(), store: c.Open(t, t.TempDir()),
		signer: ed25519.NewKeyFromSeed(make([]byte, 32)), seq: 5 << 32, now: time.Unix(1e9, 0),
	}
	b.Dish = b.listen(new(multicast.Memory).Listen(multicast.Faults{}), b.config())
	t.Cleanup(func() { b.Close() })
	return b
}

func (b *bench) listen(socket multicast.Receiver, c Config) *Dish {
	mast := &Mast{Listen: func(multicast.Group) (multicast.Receiver, error) { return socket, nil }}
	return must.Get(mast.Dish(c))
}

func (b *bench) config() Config {
	return Config{
		Channel: announce.Channel{
			Group:      "239.1.1.1:1",
			Key:        b.signer.Public().(ed25519.PublicKey),
			Seq:        uint64(b.seq),
			Stream:     uint32(stream),
			SymbolSize: symbolSize,
		},
		Wanted:    bitfield.Full(b.layout.NumPieces()),
		Assembler: assembly.New(assembly.Config{Layout: b.layout, Store: b.store}),
	}
}

func (b *bench) frame(body wire.Body) []byte {
	b.seq++
	return wire.Append(nil, b.seq, body, b.signer)
}

func (b *bench) hear(frames ...[]byte) {
	b.feed.mu.Lock()
	b.feed.current = new(batch)
	for _, f := range frames {
		b.feed.admit(b.now, f)
	}
	b.feed.mu.Unlock()
	for b.backlog() > 0 {
		runtime.Gosched()
	}
}

// backlog returns the number of groups of frames that the listener has not finished.
func (t *Tap) backlog() int {
	t.feed.mu.Lock()
	defer t.feed.mu.Unlock()
	return len(t.inbox.groups)
}

func (b *bench) beaconFrame() []byte {
	return b.frame(wire.Beacon{Interval: 100 * time.Millisecond, Rate: 1e6})
}

// symbols returns a generation's source frames, then some combinations.
func (b *bench) symbols(g generation.Generation, combinations int) (sources, combined [][]byte) {
	var frames [][]byte
	for _, s := range b.content.Symbols(g, generation.Sources, combinations, 0) {
		s.Stream = stream
		frames = append(frames, b.frame(s))
	}
	return frames[:g.K()], frames[g.K():]
}

func (b *bench) wantPieces(pieces ...int) {
	b.t.Helper()
	b.content.Expect(b.t, b.store, pieces...)
}

func TestBadPacketsAreDroppedAndCounted(t *testing.T) {
	b := newBench(t)
	beacon := b.beaconFrame()
	sources, _ := b.symbols(b.layout.Cut([]int{0}, symbolSize)[0], 0)
	flipped := slices.Clone(sources[1])
	later := slices.Clone(sources[1])
	flipped[100] ^= 1
	later[2]++
	outside := generation.Generation{SymbolSize: symbolSize, Pieces: []int{1}, Count: 1}
	b.hear(
		beacon,
		sources[0],
		[]byte("hello"),
		wire.Append(nil, 9<<32, wire.Symbol{Stream: stream}, nil), // foreign
		sources[1][:500],
		flipped,
		b.frame(wire.Symbol{Stream: stream, Generation: outside.Append(nil)}), // damaged
		beacon,
		sources[0],
		wire.Append(nil, 4<<32, wire.Beacon{Interval: time.Second, Rate: 1}, b.signer), // replayed
		wire.Append(
			nil,
			b.seq+1e6,
			wire.Beacon{Interval: time.Second, Rate: 1},
			ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, 32)),
		),
		later,
	)
	if want := (Counts{Frames: 2, Foreign: 2, Damaged: 3, Replayed: 3, Forged: 1, Unknown: 1}); b.feed.counts != want {
		t.Errorf("counted %+v, want %+v", b.feed.counts, want)
	}
	b.wantPieces()
	b.hear(sources[1:]...)
	b.wantPieces(0)
}

func TestOnlyAFreshSignedRosterOfTheStreamIsHeard(t *testing.T) {
	b := newBench(t)
	var laps []uint64
	b.settings.Roster = func(_ wire.Seq, r wire.Roster) { laps = append(laps, r.Lap) }
	old := wire.Append(nil, b.seq, wire.Roster{Stream: stream, Lap: 1}, b.signer)
	overtaken := b.frame(wire.Roster{Stream: stream, Lap: 2})
	fresh := b.frame(wire.Roster{Stream: stream, Lap: 3})
	forged := wire.Append(
		nil,
		b.seq+1,
		wire.Roster{Stream: stream, Lap: 4},
		ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, 32)),
	)
	b.hear(old, fresh, fresh, overtaken, forged, b.frame(wire.Roster{Stream: stream + 1, Lap: 5}))
	if !slices.Equal(laps, []uint64{3}) || b.feed.counts != (Counts{Frames: 2, Replayed: 3, Forged: 1}) {
		t.Errorf("heard laps %v, and counted %+v", laps, b.feed.counts)
	}
}

func TestSilenceAndOverduePromisesAreNoticed(t *testing.T) {
	b := newBench(t)
	if b.feed.hearing(b.now) {
		t.Error("it hears before any beacon")
	}
	b.hear(b.beaconFrame(), b.frame(wire.Plan{Stream: stream, Lull: 2 * time.Second, Promised: bitfield.Of(1, 0)}))
	if !b.promised.Has(0) || !b.feed.hearing(b.now.Add(900*time.Millisecond)) ||
		b.feed.hearing(b.now.Add(1100*time.Millisecond)) {
		t.Error("it should hold the promise, and hear for one second")
	}
	b.now = b.now.Add(1900 * time.Millisecond)
	b.hear(b.frame(wire.Plan{Stream: stream, Lull: 2 * time.Second, Promised: bitfield.Of(1, 0)}))
	if b.overdueLocked(b.now) || !b.overdueLocked(b.now.Add(200*time.Millisecond)) {
		t.Error("repeating a promise should not put it off")
	}
}

func TestLossIsMeasuredButAnOutageIsNotLoss(t *testing.T) {
	b := newBench(t)
	for range 50 {
		b.hear(b.beaconFrame())
		for i := range 99 {
			f := b.frame(wire.Symbol{Stream: stream + 1})
			if i >= 10 {
				b.hear(f)
			}
		}
	}
	b.seq += 6000
	b.now = b.now.Add(2 * time.Second)
	b.hear(b.beaconFrame())
	if math.Abs(b.feed.sequence.loss()-0.1) > 0.005 {
		t.Errorf("loss %g", b.feed.sequence.loss())
	}
}

func TestARestartedSenderIsFollowedAndTheOldOneIsNot(t *testing.T) {
	b := newBench(t)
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

func TestAStationIsHeardOnlyWithinItsWarrant(t *testing.T) {
	b := newBench(t)
	tracker := b.signer
	station := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, 32))
	beacon := wire.Beacon{
		Interval: time.Second,
		Rate:     1,
		Warrant:  wire.NewWarrant(tracker, station.Public().(ed25519.PublicKey), 6),
	}
	plan := wire.Plan{Stream: stream, Promised: bitfield.Of(1, 0)}
	b.seq = 6 << 32
	b.signer = station
	b.hear(b.frame(plan), b.frame(beacon), b.frame(plan))
	b.seq = 7 << 32
	b.hear(b.frame(beacon), b.frame(plan))
	b.signer = tracker
	b.hear(b.beaconFrame())
	if b.feed.counts != (Counts{Frames: 3, Forged: 3}) || b.planSeq != 6<<32+3 {
		t.Errorf("counted %+v, and took the plan in frame %#x", b.feed.counts, b.planSeq)
	}
}

func TestASealedStreamTakesNothingInTheClear(t *testing.T) {
	b := newBench(t)
	b.seal = wire.NewSeal(stream, wire.SealKey{1})
	symbols := b.content.Symbols(b.layout.Cut([]int{0}, symbolSize)[0], generation.Sources, 0, 0)
	for _, seal := range []*wire.Seal{nil, wire.NewSeal(stream, wire.SealKey{2}), b.seal} {
		b.wantPieces()
		for _, s := range symbols {
			s.Stream = stream
			if seal == nil {
				b.hear(b.frame(s))
			} else {
				b.hear(b.frame(wire.Wrap(seal, nil, 0, b.seq+1, s)))
			}
		}
	}
	b.wantPieces(0)
}

func TestPromisesBeforeTheStartTimeAreNeverOverdue(t *testing.T) {
	b := newBench(t)
	for range 5 {
		b.hear(b.frame(wire.Plan{Stream: stream, Lull: 2 * time.Second, Promised: bitfield.Of(1, 0), Waiting: true}))
		b.now = b.now.Add(time.Second)
		if b.overdueLocked(b.now) {
			t.Fatal("overdue")
		}
	}
}

func TestAnEarlierEpochIsBelievedOnTheTrackersWordOrAfterLongSilence(t *testing.T) {
	b := newBench(t)
	heard := func(epoch wire.Seq, after time.Duration) bool {
		b.seq = epoch << 32
		b.now = b.now.Add(after)
		b.hear(b.beaconFrame())
		return b.feed.sequence.signed == b.seq
	}
	if !heard(5, 0) || heard(4, 2*rewindAfter) {
		t.Error("a site that can ask has believed a replay")
	}
	b.Follow(announce.Channel{Seq: 4 << 32})
	if !heard(4, 0) || heard(3, 0) {
		t.Error("it has not gone back to where the tracker said")
	}
	b.feed.rewind(0)
	if !heard(5, 0) || heard(4, rewindAfter/2) || !heard(4, rewindAfter) {
		t.Error("a one-way site should believe it after a long silence, and no sooner")
	}
}

func TestSymbolsOfUnwantedPiecesAreCountedButNotStored(t *testing.T) {
	b := newBench(t)
	b.selective = true
	b.settings.Wanted = bitfield.New(1)
	g := b.layout.Cut([]int{0}, symbolSize)[0]
	sources, _ := b.symbols(g, 0)
	b.hear(sources...)
	b.wantPieces()
	if got := b.State().Symbols; got != uint64(g.K()) {
		t.Errorf("%d symbols are counted", got)
	}

	b.lastKey = ""
	b.settings.Wanted.Set(0)
	sources, _ = b.symbols(g, 0)
	b.hear(sources...)
	b.wantPieces(0)
}
