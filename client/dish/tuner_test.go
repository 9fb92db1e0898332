package dish

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// buffered claims a real socket's buffer, which lets the dish pause between reads.
type buffered struct{ multicast.Receiver }

func (buffered) Status() multicast.Status { return multicast.Status{Buffer: multicast.WantedBuffer} }

func TestAPausingDishKeepsUpThoughItsBatchesComeThinned(t *testing.T) {
	b := newBench(t)
	synctest.Test(t, func(t *testing.T) {
		var channel multicast.Memory
		c := b.config()
		c.Channel.Stream += 2
		d := b.listen(buffered{multicast.Lossy(channel.Listen(multicast.Faults{}), 0.1, 1)}, c)
		defer d.Close()
		for range 100 { // a second of 100 Mbit/s
			frames := [][]byte{b.frame(wire.Beacon{Interval: time.Second, Rate: 100e6})}
			for range 84 {
				frames = append(frames, b.frame(wire.Symbol{Stream: stream}))
			}
			must.Get(channel.Send(frames))
			time.Sleep(10 * time.Millisecond)
		}
		if behind := b.seq - d.State().Heard; behind > 850 {
			t.Errorf("%d frames behind", behind)
		}
	})
}

func TestOverflowIsNotTakenForThePathsLoss(t *testing.T) {
	s := newSequence(0)
	for i, spilled := range []bool{false, true} {
		for seq := range wire.Seq(89) {
			s.markSeen(wire.Seq(100*i) + 1 + seq)
		}
		s.spilled = spilled
		s.advance(wire.Seq(100*i+100), true)
	}
	if want := (announce.Reception{Frames: 200, Lost: 10, Spilled: 10}); s.reception != want || s.loss() != 0.1 {
		t.Errorf("%+v, and a loss of %v", s.reception, s.loss())
	}
}

// clogged is a socket that can be kept from its reader, with datagrams waiting.
type clogged struct {
	multicast.Receiver
	waiting atomic.Bool
}

func (c *clogged) Status() multicast.Status {
	if c.waiting.Load() {
		return multicast.Status{Fill: 0.1}
	}
	return multicast.Status{}
}

func TestTheSkyIsNotBlamedForADishThatIsBehind(t *testing.T) {
	b := newBench(t)
	synctest.Test(t, func(t *testing.T) {
		var channel multicast.Memory
		socket := &clogged{Receiver: channel.Listen(multicast.Faults{})}
		d := b.listen(socket, b.config())
		defer d.Close()
		must.Get(
			channel.Send(
				[][]byte{
					b.beaconFrame(),
					b.frame(wire.Plan{Stream: stream, Promised: bitfield.Full(1), Lull: time.Second}),
				},
			),
		)
		for _, step := range []struct {
			wait             time.Duration
			waiting, hearing bool
		}{{5 * time.Second, true, true}, {0, false, false}, {maxLag, true, false}} {
			time.Sleep(step.wait)
			socket.waiting.Store(step.waiting)
			if s := d.State(); s.Hearing != step.hearing || s.Promised.Has(0) != step.hearing {
				t.Errorf("%+v: hearing is %v, and %d pieces are promised", step, s.Hearing, s.Promised.Count())
			}
		}
	})
}

// tapStream listens to a stream of the bench's beam through a mast.
func (b *bench) tapStream(mast *Mast, id wire.Stream, l Listener) *Tap {
	channel := b.config().Channel
	channel.Stream = uint32(id)
	return must.Get(mast.Tap(channel, l))
}

func memoryMast(channel *multicast.Memory) *Mast {
	return &Mast{
		Log:    slog.New(slog.DiscardHandler),
		Listen: func(multicast.Group) (multicast.Receiver, error) { return channel.Listen(multicast.Faults{}), nil },
	}
}

// counter is a listener that counts its frames, and waits at each until its disk is ready.
type counter struct {
	frames atomic.Uint64
	disk   chan struct{}
}

func newCounter() *counter { return &counter{disk: make(chan struct{})} }

func (c *counter) hear(time.Time, wire.Frame) error {
	<-c.disk
	c.frames.Add(1)
	return nil
}

// overflow is more symbols than an inbox holds.
const overflow = 2 * maxGroups * multicast.BatchSize

// sendSymbols sends a beacon, so many symbols for each of some streams, and another beacon.
func (b *bench) sendSymbols(channel *multicast.Memory, count int, streams ...wire.Stream) {
	must.Get(channel.Send([][]byte{b.beaconFrame()}))
	for i := range count {
		for _, id := range streams {
			must.Get(channel.Send([][]byte{b.frame(wire.Symbol{Stream: id, Data: make([]byte, symbolSize)})}))
		}
		if i%1000 == 0 {
			synctest.Wait()
		}
	}
	must.Get(channel.Send([][]byte{b.beaconFrame()}))
	synctest.Wait()
}

func TestAStalledListenerHoldsUpNoOther(t *testing.T) {
	b := newBench(t)
	synctest.Test(t, func(t *testing.T) {
		var channel multicast.Memory
		mast := memoryMast(&channel)
		stalled := newCounter()
		healthy := newCounter()
		close(healthy.disk)
		stalledTap := b.tapStream(mast, stream, stalled.hear)
		defer stalledTap.Close()
		defer b.tapStream(mast, stream+2, healthy.hear).Close()

		firstBeacon := b.seq + 1
		b.sendSymbols(&channel, overflow, stream, stream+2)
		if got := healthy.frames.Load(); got != overflow {
			t.Errorf("the healthy listener had %d frames of %d", got, overflow)
		}
		signal, _ := stalledTap.signal(time.Now())
		if signal.Heard != firstBeacon || signal.Reception.Fill != 1 {
			t.Errorf("the stalled tap claims frames that its listener has not had: %+v", signal)
		}

		close(stalled.disk)
		synctest.Wait()
		signal, _ = stalledTap.signal(time.Now())
		spilled := signal.Reception.Spilled
		if signal.Heard != b.seq || spilled == 0 || stalled.frames.Load()+spilled != overflow {
			t.Errorf("after the stall it has had %d frames, and says %+v", stalled.frames.Load(), signal)
		}
	})
}

func TestTheOnlyTapLeavesItsBacklogInTheSocket(t *testing.T) {
	b := newBench(t)
	synctest.Test(t, func(t *testing.T) {
		var channel multicast.Memory
		stalled := newCounter()
		tap := b.tapStream(memoryMast(&channel), stream, stalled.hear)
		defer tap.Close()

		b.sendSymbols(&channel, overflow, stream)
		if backlog := tap.backlog(); backlog > maxQueue {
			t.Errorf("the inbox holds %d groups of frames", backlog)
		}
		close(stalled.disk)
		synctest.Wait()
		if got := stalled.frames.Load(); got != overflow {
			t.Errorf("the listener had %d frames of %d", got, overflow)
		}
	})
}

// broken is a socket that cannot be read.
type broken struct{ multicast.Receiver }

func (broken) Receive(*multicast.Batch) error { return errors.New("no buffer space available") }

func TestASocketThatFailsIsReplacedAndEndsNoDownload(t *testing.T) {
	b := newBench(t)
	synctest.Test(t, func(t *testing.T) {
		var channel multicast.Memory
		var log strings.Builder
		opened := 0
		mast := &Mast{Log: slog.New(slog.NewTextHandler(&log, nil))}
		mast.Listen = func(multicast.Group) (multicast.Receiver, error) {
			opened++
			switch opened {
			case 1, 2:
				return broken{channel.Listen(multicast.Faults{})}, nil
			case 3:
				return nil, errors.New("no such device")
			}
			return channel.Listen(multicast.Faults{}), nil
		}
		d := must.Get(mast.Dish(b.config()))
		defer d.Close()

		outage, cancel := context.WithTimeout(t.Context(), 4*reopenInterval)
		defer cancel()
		if err := d.Wait(outage); err != nil || d.State().Hearing {
			t.Fatalf("the dish should be deaf, and no worse; it says %v", err)
		}
		b.sendSymbols(&channel, 0)
		if !d.State().Hearing || strings.Count(log.String(), "no buffer space available") != 1 {
			t.Errorf("hearing is %v after this log:\n%s", d.State().Hearing, &log)
		}
	})
}

// runTuner runs a tuner alone on the bench's beam. Its result arrives on the channel.
func (b *bench) runTuner(ctx context.Context, socket multicast.Receiver, l Listener) (*Tuner, <-chan error) {
	tuner := NewTuner(Beam{Receiver: socket, Key: b.config().Channel.Key}, l)
	result := make(chan error, 1)
	go func() { result <- tuner.Run(ctx) }()
	return tuner, result
}

func TestATunersSignalDoesNotWaitForItsListener(t *testing.T) {
	b := newBench(t)
	var channel multicast.Memory
	var entered atomic.Bool
	disk := make(chan struct{})
	defer close(disk)
	tuner, _ := b.runTuner(t.Context(), channel.Listen(multicast.Faults{}), func(time.Time, wire.Frame) error {
		entered.Store(true)
		<-disk
		return nil
	})

	must.Get(channel.Send([][]byte{b.beaconFrame(), b.frame(wire.Symbol{Stream: stream})}))
	sample.Eventually(t, "the listener", entered.Load)
	sample.Promptly(t, "Signal", func() {
		if signal := tuner.Signal(); signal.Counts.Frames != 2 {
			t.Errorf("%+v", signal)
		}
	})
}

func TestATunerCountsRefusalsAndStopsAtAnyOtherError(t *testing.T) {
	b := newBench(t)
	var channel multicast.Memory
	full := errors.New("the disk is full")
	answers := []error{nil, ErrUnknown, wire.ErrSealed, full}
	tuner, result := b.runTuner(t.Context(), channel.Listen(multicast.Faults{}), func(time.Time, wire.Frame) error {
		answer := answers[0]
		answers = answers[1:]
		return answer
	})

	frames := [][]byte{b.beaconFrame()}
	for range 4 {
		frames = append(frames, b.frame(wire.Symbol{Stream: stream}))
	}
	must.Get(channel.Send(frames))
	if err := <-result; !errors.Is(err, full) {
		t.Errorf("Run returned %v", err)
	}
	if got := tuner.Signal().Counts; got != (Counts{Frames: 3, Unknown: 1, Forged: 1}) {
		t.Errorf("counted %+v", got)
	}
}

func TestASocketThatCannotBeReplacedEndsRun(t *testing.T) {
	_, result := newBench(t).runTuner(t.Context(), broken{new(multicast.Memory).Listen(multicast.Faults{})}, nil)
	if err := <-result; err == nil || !strings.Contains(err.Error(), "no buffer space") {
		t.Errorf("Run returned %v", err)
	}
}

func TestADeafTapRejoinsEverLessOftenAndSaysWhenItHearsAgain(t *testing.T) {
	b := newBench(t)
	synctest.Test(t, func(t *testing.T) {
		var channel multicast.Memory
		var log strings.Builder
		mast := memoryMast(&channel)
		mast.Log = slog.New(slog.NewTextHandler(&log, nil))
		tap := b.tapStream(mast, stream, nil)
		defer tap.Close()

		var rejoins []time.Duration
		start := time.Now()
		for range 40 {
			if _, rejoined := tap.Watch(time.Now()); rejoined {
				rejoins = append(rejoins, time.Since(start))
			}
			time.Sleep(100 * time.Millisecond)
		}
		want := []time.Duration{0, firstRejoin, 3 * firstRejoin, 7 * firstRejoin}
		if !slices.Equal(rejoins, want) || !tap.Deaf() || strings.Count(log.String(), "no packet arrives") != 1 {
			t.Errorf("it rejoined at %v, and logged:\n%s", rejoins, &log)
		}

		b.sendSymbols(&channel, 0)
		<-tap.Heard()
		if changed, rejoined := tap.Watch(time.Now()); !changed || rejoined || tap.Deaf() {
			t.Errorf("after a beacon, changed is %v and rejoined is %v", changed, rejoined)
		}
	})
}
