// Package dish checks the frames of a beam, and turns a stream's into symbols for the assembler, and promises.
// It imports multicast, the client's assembly and the leaves.
package dish

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// Batches wait between the socket and a disk that has stalled: as many as make
	// up for the buffer that the kernel did not grant.
	minQueue, maxQueue = 8, 96
	// Between reads the tuner naps while one part in napShare of the socket's
	// buffer fills, so that it wakes once a batch and not once a frame.
	napShare = 8
	minNap   = time.Millisecond
	maxNap   = 45 * time.Millisecond
	// maxLag is the longest that a backlog excuses silence, since a flood of other datagrams might never let it end.
	maxLag = 15 * time.Second
)

// Beam says what to listen to.
type Beam struct {
	Receiver multicast.Receiver
	// Reopen replaces a receiver that has failed. If it is nil, the failure ends Run.
	Reopen func() (multicast.Receiver, error)
	Key    ed25519.PublicKey
	// Group is where the tracker sends the beam, whatever a gateway has made of that since. Frames of the
	// tracker's other beams are refused. If it is zero, they are not.
	Group      multicast.Group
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
	// Reception counts from the start.
	Reception announce.Reception
	// OtherBeam is the group of another of the tracker's beams, if one of its beacons is the last to have come.
	OtherBeam netip.AddrPort
}

// Tuner reads a beam's datagrams, and passes on those that are its own.
type Tuner struct {
	config   Beam
	receiver atomic.Pointer[multicast.Receiver]
	napBytes int64
	full     chan *delivery // read, and waiting to be taken
	free     chan *delivery // to be read into again
	nap      atomic.Int64
	watch    watch

	mu sync.Mutex
	gate
	taking   *delivery // the batch whose frames the listener is being given
	caughtUp time.Time // all that arrived before this has been taken
}

// delivery is a batch, and when the socket was asked for it.
type delivery struct {
	multicast.Batch
	asked time.Time
	users int // of its buffer; under the tuner's lock
}

// NewTuner returns a tuner, which hears nothing until Run.
func NewTuner(b Beam, l Listener) *Tuner {
	buffer := b.Receiver.Status().Buffer
	if buffer > 0 && buffer < multicast.AmpleBuffer {
		b.Log.Warn("the kernel granted a small receive buffer, so a fast sky may overflow it", "granted", units.Size(buffer),
			"remedy", fmt.Sprintf("sysctl -w net.core.rmem_max=%d", multicast.WantedBuffer))
	}
	queue := max(minQueue, maxQueue-maxQueue*buffer/multicast.WantedBuffer)
	t := &Tuner{
		config:   b,
		full:     make(chan *delivery, queue),
		napBytes: int64(min(buffer, multicast.AmpleBuffer) / napShare),
		free:     make(chan *delivery, queue+2),
		gate: gate{
			key:        b.Key,
			unverified: b.Unverified,
			group:      b.Group.AddrPort,
			sequence:   newSequence(b.Start),
			firstHeard: b.FirstHeard,
			listener:   l,
		},
	}
	t.receiver.Store(&b.Receiver)
	return t
}

// Signal returns how the beam is being heard.
func (t *Tuner) Signal() Signal {
	t.mu.Lock()
	defer t.mu.Unlock()
	signal, _ := t.signalLocked(time.Now())
	return signal
}

// signalLocked also returns the time up to which the beam has been listened to. While datagrams wait behind a
// stalled disk or a busy processor, that is in the past, and the sky is not blamed for the silence since.
func (t *Tuner) signalLocked(now time.Time) (Signal, time.Time) {
	socket := t.socket().Status()
	reception := t.sequence.reception
	t.counts.KernelDrops = max(t.counts.KernelDrops, socket.Drops)
	reception.Fill = max(socket.Fill, float64(len(t.full))/maxQueue)
	if reception.Fill > 0 {
		now = now.Add(-min(now.Sub(t.caughtUp), maxLag))
	}
	return Signal{
		Hearing:   t.hearing(now),
		Heard:     t.sequence.signed,
		Loss:      t.sequence.loss(),
		Rate:      t.beacon.Rate,
		Counts:    t.counts,
		Reception: reception,
		OtherBeam: t.otherBeam,
	}, now
}

// Run listens until ctx ends, the listener fails, or a socket fails that cannot be reopened. It closes the socket.
func (t *Tuner) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		return t.read(ctx, func(b *delivery) {
			select {
			case t.full <- b:
			case <-ctx.Done():
			}
		})
	})
	group.Go(func() error { return t.takeQueued(ctx) })
	return group.Wait()
}

// read passes each batch on, until ctx ends or the socket fails. It closes the socket.
func (t *Tuner) read(ctx context.Context, pass func(*delivery)) error {
	ctx, stop := context.WithCancel(ctx)
	var closing sync.WaitGroup
	closing.Go(func() {
		<-ctx.Done()
		t.socket().Close() // which ends a wait for datagrams
	})
	defer closing.Wait()
	defer stop()

	for {
		var b *delivery
		select {
		case b = <-t.free:
		default:
			b = new(delivery)
		}
		b.asked = time.Now()
		err := t.receive(ctx, &b.Batch)
		if ctx.Err() != nil {
			return nil //nolint:nilerr // the socket was closed to stop us
		}
		if err != nil {
			return err
		}
		drained := b.Drained
		pass(b)
		if nap := time.Duration(t.nap.Load()); nap >= minNap && drained {
			time.Sleep(nap)
		}
	}
}

// takeQueued takes the batches that have been read, until ctx ends or the listener fails.
func (t *Tuner) takeQueued(ctx context.Context) error {
	for {
		b, ok := chans.Receive(ctx, t.full)
		if !ok {
			return nil
		}
		if err := t.takeBatch(b); err != nil {
			return err
		}
	}
}

// releaseLocked ends one use of a batch, and frees it after the last.
func (t *Tuner) releaseLocked(b *delivery) {
	b.users--
	if b.users == 0 {
		chans.Offer(t.free, b)
	}
}

func (t *Tuner) takeBatch(b *delivery) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.taking = b
	b.users++
	defer t.releaseLocked(b)
	now := time.Now()
	t.sequence.spilled = t.sequence.spilled || b.Spilled
	for datagram := range b.All() {
		if err := t.take(now, datagram); err != nil {
			return err
		}
	}
	if b.Drained {
		t.caughtUp = b.asked
	}
	if rate := t.beacon.Rate; rate > 0 {
		t.nap.Store(int64(min(maxNap, rate.Time(t.napBytes))))
	}
	return nil
}
