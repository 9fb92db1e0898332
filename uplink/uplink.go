// Package uplink feeds one beam: it queues generations, encodes them, and paces
// their frames, beacons, plans and rosters to the beam's rate. It imports multicast and
// the leaves.
package uplink

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	maxJobs    = 1024
	maxNotices = 1024
)

// ErrFull reports that the queue is at its bound.
var ErrFull = errors.New("the uplink's queue is full")

// Config describes a beam.
type Config struct {
	Sender multicast.Sender
	Rate   units.Rate // on the wire, with IP and Ethernet headers
	Key    ed25519.PrivateKey
	Epoch  uint32 // higher than that of any earlier uplink with this key
	Log    *slog.Logger
}

// Stats counts what went on the air, in bytes on the wire.
type Stats struct {
	Payload, Control int64
}

// Uplink is the sending end of a beam.
type Uplink struct {
	config  Config
	jobs    chan Job
	notices chan wire.Body

	seq              atomic.Uint64 // of the last frame
	backlog          atomic.Int64  // bytes
	payload, control atomic.Int64
}

// New returns an uplink that is silent until Run.
func New(c Config) *Uplink {
	u := &Uplink{config: c, jobs: make(chan Job, maxJobs), notices: make(chan wire.Body, maxNotices)}
	// A random start keeps apart two uplinks that share a group and an epoch.
	u.seq.Store(uint64(c.Epoch)<<32 | uint64(rand.Uint32()>>1))
	return u
}

// Enqueue queues a job, or returns ErrFull.
func (u *Uplink) Enqueue(j Job) error {
	u.backlog.Add(j.bytes())
	select {
	case u.jobs <- j:
		return nil
	default:
		u.backlog.Add(-j.bytes())
		return ErrFull
	}
}

// Full reports whether Enqueue would fail.
func (u *Uplink) Full() bool { return len(u.jobs) == cap(u.jobs) }

// Tell sends a plan or a roster ahead of all queued jobs, or returns ErrFull.
func (u *Uplink) Tell(notice wire.Body) error {
	select {
	case u.notices <- notice:
		return nil
	default:
		return ErrFull
	}
}

// Backlog returns the air time of the jobs that have not begun.
func (u *Uplink) Backlog() time.Duration { return u.config.Rate.Time(u.backlog.Load()) }

// Rate returns the beam's rate.
func (u *Uplink) Rate() units.Rate { return u.config.Rate }

// Seq returns the number of the last frame.
func (u *Uplink) Seq() wire.Seq { return wire.Seq(u.seq.Load()) }

// Stats returns the totals so far.
func (u *Uplink) Stats() Stats { return Stats{u.payload.Load(), u.control.Load()} }

// Run sends until ctx ends.
func (u *Uplink) Run(ctx context.Context) {
	// One encoder reads ahead while the other is on the air, so that a slow disk
	// leaves no gaps.
	free, loaded := make(chan *encoder, 2), make(chan *encoder, 2)
	free <- new(encoder)
	free <- new(encoder)
	var loader sync.WaitGroup
	defer loader.Wait()
	loader.Go(func() {
		for {
			e, ok := receive(ctx, free)
			if !ok {
				return
			}
			j, ok := receive(ctx, u.jobs)
			if !ok {
				return
			}
			e.load(j)
			loaded <- e
		}
	})
	newTransmitter(u, free, loaded).run(ctx)
}

func receive[T any](ctx context.Context, from <-chan T) (v T, ok bool) {
	select {
	case v = <-from:
		return v, true
	case <-ctx.Done():
		return v, false
	}
}
