// Package dish turns the frames of a beam into symbols for the assembler, and promises.
// It imports multicast, the client's assembly and the leaves.
package dish

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// queuedBatches may wait between the socket and a disk that has stalled.
	queuedBatches = 96
	// Between reads the dish naps while one part in napShare of the socket's
	// buffer fills, so that it wakes once a batch and not once a frame.
	napShare = 8
	minNap   = time.Millisecond
	maxNap   = 45 * time.Millisecond
)

// Config says what to listen for and where to put it.
type Config struct {
	Receiver   multicast.Receiver
	Key        ed25519.PublicKey
	Start      wire.Seq // the frame after which to listen
	Stream     wire.Stream
	SymbolSize int
	Pieces     int // in the torrent
	Assembler  *assembly.Assembler
	FirstHeard func()                      // called at the first signed frame; it must not wait for the dish
	Roster     func(wire.Seq, wire.Roster) // likewise, for each roster of the stream
}

// State is a dish at one moment.
type State struct {
	Hearing  bool
	Symbols  uint64   // of the stream, so far
	Heard    wire.Seq // the last signed frame
	Loss     float64
	Plan     wire.Seq          // the frame that held the latest plan; 0 if none has come
	Promised bitfield.Bitfield // empty while the dish is deaf or the promises are overdue
	Counts   Counts
}

// Dish listens to one torrent's stream.
type Dish struct {
	socket    multicast.Receiver
	frameSize int
	napBytes  int64
	nap       atomic.Int64

	mu       sync.Mutex
	receiver *receiver
}

// New returns a dish that hears nothing until Run.
func New(c Config) *Dish {
	return &Dish{
		socket: c.Receiver, frameSize: wire.MaxFrame(c.SymbolSize), receiver: newReceiver(c),
		napBytes: int64(c.Receiver.Status().Buffer / napShare),
	}
}

// State returns the dish's state. The assembler has had at least the symbols that it accounts for.
func (d *Dish) State() State {
	d.mu.Lock()
	defer d.mu.Unlock()
	r, now := d.receiver, time.Now()
	r.counts.KernelDrops = max(r.counts.KernelDrops, d.socket.Status().Drops)
	s := State{
		Hearing: r.hearing(now), Heard: r.sequence.signed, Loss: r.sequence.loss(),
		Symbols: r.symbols, Plan: r.planSeq, Counts: r.counts,
	}
	if s.Hearing && !r.overdue(now) {
		s.Promised = r.promised.Clone()
	}
	return s
}

// batch is datagrams packed end to end.
type batch struct {
	data []byte
	ends []int
}

// Run listens until ctx ends or the socket or the disk fails, and closes the socket.
func (d *Dish) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	full, free := make(chan batch, queuedBatches), make(chan batch, queuedBatches)
	group.Go(func() error { return d.read(ctx, full, free) })
	group.Go(func() error {
		defer d.socket.Close()
		return d.decode(ctx, full, free)
	})
	return group.Wait()
}

func (d *Dish) read(ctx context.Context, full chan<- batch, free <-chan batch) error {
	buffers := make([][]byte, multicast.BatchSize)
	for i := range buffers {
		buffers[i] = make([]byte, d.frameSize)
	}
	for {
		n, err := d.socket.Receive(buffers)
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
			b = batch{make([]byte, 0, len(buffers)*d.frameSize), make([]int, 0, len(buffers))}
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
		if nap := time.Duration(d.nap.Load()); nap >= minNap && n < len(buffers)/4 {
			time.Sleep(nap)
		}
	}
}

func (d *Dish) decode(ctx context.Context, full <-chan batch, free chan<- batch) (err error) {
	for err == nil {
		select {
		case <-ctx.Done():
			return nil
		case b := <-full:
			err = d.take(b)
			select {
			case free <- batch{b.data[:0], b.ends[:0]}:
			default:
			}
		}
	}
	return err
}

func (d *Dish) take(b batch) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	now, start := time.Now(), 0
	for _, end := range b.ends {
		if err := d.receiver.take(now, b.data[start:end]); err != nil {
			return err
		}
		start = end
	}
	if rate := d.receiver.beacon.Rate; rate > 0 {
		d.nap.Store(int64(min(maxNap, rate.Time(d.napBytes))))
	}
	return nil
}
