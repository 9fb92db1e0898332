package dish

import (
	"cmp"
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
	// Batches wait in a queue between the socket and a disk that has stalled. The
	// less buffer the kernel granted to the socket, the longer that queue is.
	minQueue, maxQueue = 8, 96
	// Between reads the tuner pauses while 1/pauseShare of the socket's
	// buffer fills, so that it wakes once a batch and not once a frame.
	pauseShare = 8
	minPause   = time.Millisecond
	maxPause   = 45 * time.Millisecond
	// maxLag is the longest that a backlog excuses silence, since a flood of other datagrams might never let it end.
	maxLag = 15 * time.Second
)

// Beam says what to listen to.
type Beam struct {
	Receiver multicast.Receiver
	// Reopen replaces a receiver that has failed. If it is nil, the failure ends Run.
	Reopen func() (multicast.Receiver, error)
	Key    ed25519.PublicKey // the tracker's, which signs the beam
	// Group is where the tracker sends the beam, whatever a gateway has made of that since. Frames of the
	// tracker's other beams are refused. If it is zero, they are not.
	Group      multicast.Group
	Unverified bool         // any signature will do, which is only for diagnosis
	Start      wire.Seq     // the frame after which to listen
	FirstHeard func()       // called at the first signed frame; it must not wait for the tuner, and may be nil
	Log        *slog.Logger // nil logs nothing
}

// Signal is how a beam is being heard.
type Signal struct {
	Hearing bool       // signed frames are arriving
	Heard   wire.Seq   // the last signed frame
	Loss    float64    // the share of recent frames that were lost on the way
	Rate    units.Rate // of the beam, by its beacons
	Counts  Counts
	// Reception is what a report tells the tracker of loss and backlog. It counts from the start.
	Reception announce.Reception
	// OtherBeam is the group of another of the tracker's beams, if one of its beacons is the last to have come.
	OtherBeam netip.AddrPort
}

// Tuner reads a beam's datagrams from its socket, and passes on the frames that the gate admits.
type Tuner struct {
	config     Beam
	receiver   atomic.Pointer[multicast.Receiver]
	queue      chan *batch  // read, and waiting for the gate; only Run uses it
	free       chan *batch  // to be read into again
	pauseBytes int64        // how much may arrive during a pause between reads
	pause      atomic.Int64 // the time.Duration of that pause
	watch      watch

	// Only Run uses these. A feed has its taps instead.
	listener Listener
	admitted []wire.Frame // the frames of one batch, on their way to the listener

	mu sync.Mutex // never held while a Listener runs
	gate
	current  *batch    // the batch whose frames are passing the gate
	caughtUp time.Time // all that arrived before this has passed the gate
}

// batch is the datagrams of one read from the socket.
type batch struct {
	multicast.Batch
	asked time.Time // when the read began
	users int       // how many still need its buffer; the tuner's lock guards it
}

// NewTuner returns a tuner, which hears nothing until Run.
func NewTuner(b Beam, l Listener) *Tuner {
	t := newTuner(b)
	t.listener = l
	t.pass = t.collectLocked
	return t
}

// newTuner returns a tuner whose gate has yet to be told where to pass frames.
func newTuner(b Beam) *Tuner {
	b.Log = cmp.Or(b.Log, slog.New(slog.DiscardHandler))
	buffer := b.Receiver.Status().Buffer
	if buffer > 0 && buffer < multicast.AmpleBuffer {
		remedy := fmt.Sprintf("sysctl -w net.core.rmem_max=%d", multicast.WantedBuffer)
		b.Log.Warn("the kernel granted a small receive buffer, so a fast sky may overflow it",
			"granted", units.Size(buffer), "remedy", remedy)
	}

	queue := max(minQueue, maxQueue-maxQueue*buffer/multicast.WantedBuffer)
	t := &Tuner{
		config:     b,
		queue:      make(chan *batch, queue),
		free:       make(chan *batch, queue+2),
		pauseBytes: int64(min(buffer, multicast.AmpleBuffer) / pauseShare),
		gate: gate{
			key:        b.Key,
			unverified: b.Unverified,
			group:      b.Group.AddrPort,
			sequence:   newSequence(b.Start),
			firstHeard: b.FirstHeard,
		},
	}
	t.receiver.Store(&b.Receiver)
	return t
}

// Signal returns how the beam is being heard. It does not wait for the listener.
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
	reception.Fill = max(socket.Fill, float64(len(t.queue))/maxQueue)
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
		return t.read(ctx, func(b *batch) {
			select {
			case t.queue <- b:
			case <-ctx.Done():
			}
		})
	})
	group.Go(func() error { return t.deliverQueued(ctx) })
	return group.Wait()
}

// read is where a symbol enters the program. It fills one batch after another from the socket, and gives each to next,
// which leads to admitBatch. It goes on until ctx ends or the socket fails, and then closes the socket.
func (t *Tuner) read(ctx context.Context, next func(*batch)) error {
	ctx, stop := context.WithCancel(ctx)
	var closing sync.WaitGroup
	closing.Go(func() {
		<-ctx.Done()
		t.socket().Close() // which ends a wait for datagrams
	})
	defer closing.Wait()
	defer stop()

	for {
		var b *batch
		select {
		case b = <-t.free:
		default:
			b = new(batch)
		}
		b.asked = time.Now()
		err := t.receive(ctx, &b.Batch)
		select {
		case <-ctx.Done():
			return nil // any error came from closing the socket to stop us
		default:
		}
		if err != nil {
			return err
		}

		drained := b.Drained
		next(b)
		if pause := time.Duration(t.pause.Load()); pause >= minPause && drained {
			time.Sleep(pause)
		}
	}
}

// deliverQueued gives the listener the frames of each batch that has been read, until ctx ends or the listener fails.
func (t *Tuner) deliverQueued(ctx context.Context) error {
	for {
		b, ok := chans.Receive(ctx, t.queue)
		if !ok {
			return nil
		}
		t.admitted = t.admitted[:0]
		now := t.admitBatch(b)
		for _, f := range t.admitted {
			refusal := t.listener(now, f)
			if refusal == nil {
				continue
			}
			if err := t.recount(refusal); err != nil {
				return err
			}
		}
		t.release(b)
	}
}

// collectLocked keeps a frame until the lock is free, since the listener may wait for a disk.
func (t *Tuner) collectLocked(_ time.Time, f wire.Frame) error {
	t.admitted = append(t.admitted, f)
	return nil
}

// recount corrects the counts for a frame that the gate admitted and a listener then refused.
// It returns the error if that is not about the frame, such as a disk's.
func (t *Tuner) recount(refusal error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.counts.add(refusal); err != nil {
		return err
	}
	t.counts.Frames--
	return nil
}

// release ends one use of a batch, and frees it after the last.
func (t *Tuner) release(b *batch) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.releaseLocked(b)
}

func (t *Tuner) releaseLocked(b *batch) {
	b.users--
	if b.users == 0 {
		chans.Offer(t.free, b)
	}
}

// admitBatch puts each datagram of a batch through gate.admit, and returns the time at which they count as having
// arrived. The caller must release the batch.
func (t *Tuner) admitBatch(b *batch) time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.current = b
	b.users++
	now := time.Now()
	t.sequence.spilled = t.sequence.spilled || b.Spilled
	for datagram := range b.All() {
		t.admit(now, datagram)
	}

	if b.Drained {
		t.caughtUp = b.asked
	}
	if rate := t.beacon.Rate; rate > 0 {
		t.pause.Store(int64(min(maxPause, rate.Time(t.pauseBytes))))
	}
	return now
}
