// Package dish checks the frames of a beam, and turns a stream's into symbols for the assembler, and promises.
// It imports multicast, the client's assembly and the leaves.
package dish

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// queuedBatches may wait between the socket and a disk that has stalled.
	queuedBatches = 96
	usualFrame    = 1472
	// Between reads the tuner naps while one part in napShare of the socket's
	// buffer fills, so that it wakes once a batch and not once a frame.
	napShare = 8
	minNap   = time.Millisecond
	maxNap   = 45 * time.Millisecond
)

// Beam says what to listen to.
type Beam struct {
	Receiver   multicast.Receiver
	Key        ed25519.PublicKey
	Unverified bool     // any signature will do, which is only for diagnosis
	Start      wire.Seq // the frame after which to listen
	FirstHeard func()   // called at the first signed frame; it must not wait for the tuner, and may be nil
	Log        *slog.Logger
}

// Signal is how a beam is being heard.
type Signal struct {
	Hearing bool
	Heard   wire.Seq // the last signed frame
	Loss    float64
	Rate    units.Rate // of the beam, by its beacons
	Counts  Counts
}

// Tuner reads a beam's datagrams, and passes on those that are its own.
type Tuner struct {
	config    Beam
	frameSize int
	napBytes  int64
	nap       atomic.Int64
	watch     watch

	mu sync.Mutex
	gate
}

// NewTuner returns a tuner for frames up to a size, which hears nothing until Run.
func NewTuner(b Beam, frameSize int, l Listener) *Tuner {
	buffer := b.Receiver.Status().Buffer
	if buffer > 0 && buffer < multicast.WantedBuffer {
		b.Log.Warn("the kernel granted a small receive buffer, so a fast sky may overflow it", "granted", units.Size(buffer),
			"remedy", fmt.Sprintf("sysctl -w net.core.rmem_max=%d", multicast.WantedBuffer))
	}
	return &Tuner{
		config: b, frameSize: frameSize, napBytes: int64(buffer / napShare),
		gate: gate{key: b.Key, unverified: b.Unverified, sequence: newSequence(b.Start), firstHeard: b.FirstHeard, listener: l},
	}
}

// Signal returns how the beam is being heard.
func (t *Tuner) Signal() Signal {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.signal(time.Now())
}

func (t *Tuner) signal(now time.Time) Signal {
	t.counts.KernelDrops = max(t.counts.KernelDrops, t.config.Receiver.Status().Drops)
	return Signal{t.hearing(now), t.sequence.signed, t.sequence.loss(), t.beacon.Rate, t.counts}
}

// batch is datagrams packed end to end.
type batch struct {
	data []byte
	ends []int
}

// Run listens until ctx ends or the socket or the disk fails, and closes the socket.
func (t *Tuner) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	full, free := make(chan batch, queuedBatches), make(chan batch, queuedBatches)
	group.Go(func() error { return t.read(ctx, full, free) })
	group.Go(func() error {
		defer t.config.Receiver.Close()
		return t.decode(ctx, full, free)
	})
	return group.Wait()
}

func (t *Tuner) read(ctx context.Context, full chan<- batch, free <-chan batch) error {
	buffers := make([][]byte, multicast.BatchSize)
	for i := range buffers {
		buffers[i] = make([]byte, t.frameSize)
	}
	for {
		n, err := t.config.Receiver.Receive(buffers)
		if ctx.Err() != nil {
			return nil //nolint:nilerr // the socket was closed to stop us
		}
		if err != nil {
			return fmt.Errorf("listening to the sky: %w", err)
		}
		var b batch
		select {
		case b = <-free:
		default:
			b = batch{make([]byte, 0, len(buffers)*min(t.frameSize, usualFrame)), make([]int, 0, len(buffers))}
		}
		for _, datagram := range buffers[:n] {
			b.data = append(b.data, datagram...)
			b.ends = append(b.ends, len(b.data))
		}
		select {
		case full <- b:
		case <-ctx.Done():
		}
		// Only a small batch shows that the socket is drained: a receiver that
		// filters returns less than a full one even when more is waiting.
		if nap := time.Duration(t.nap.Load()); nap >= minNap && n < len(buffers)/4 {
			time.Sleep(nap)
		}
	}
}

func (t *Tuner) decode(ctx context.Context, full <-chan batch, free chan<- batch) (err error) {
	for err == nil {
		select {
		case <-ctx.Done():
			return nil
		case b := <-full:
			err = t.takeBatch(b)
			chans.Offer(free, batch{b.data[:0], b.ends[:0]})
		}
	}
	return err
}

func (t *Tuner) takeBatch(b batch) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	now, start := time.Now(), 0
	for _, end := range b.ends {
		if err := t.take(now, b.data[start:end]); err != nil {
			return err
		}
		start = end
	}
	if rate := t.beacon.Rate; rate > 0 {
		t.nap.Store(int64(min(maxNap, rate.Time(t.napBytes))))
	}
	return nil
}
