// Package uplink feeds one beam: it queues generations, encodes them, and paces
// their frames, beacons and notices to the beam's rate. It imports multicast and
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

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// MaxJobs bounds the queue.
	MaxJobs    = 1024
	maxNotices = 1024
	// lead is the backlog that an uplink wants: enough to keep it busy, and so
	// little that each choice is made on fresh reports.
	lead = 50 * time.Millisecond
)

// ErrFull reports that the queue is at its bound.
var ErrFull = errors.New("the uplink's queue is full")

// Config describes a beam.
type Config struct {
	Sender      multicast.Sender
	Group       multicast.Group // that Sender sends to, which names the beam in its beacons
	Rate        units.Rate      // at first; on the wire, with IP and Ethernet headers
	ExtraHeader int             // the bytes by which those exceed IPv4's
	Key         ed25519.PrivateKey
	Warrant     wire.Warrant // for Key, if that is not the tracker's
	Epoch       uint32       // higher than that of any earlier uplink with this key
	Log         *slog.Logger
}

// Stats is an uplink at one moment.
type Stats struct {
	Payload, Control int64         // bytes on the wire so far
	Backlog          time.Duration // the air time of the jobs that have not begun
	Down             bool          // nothing can be sent
	Station          string        // the address of a remote one
	Elsewhere        bool          // another tracker drives it
}

// notice is a signed frame's body, and what seals it if anything does.
type notice struct {
	wire.Body
	seal *wire.Seal
}

// Uplink is the sending end of a beam.
type Uplink struct {
	config  Config
	jobs    chan Job
	notices chan notice

	seq              atomic.Uint64 // of the last frame
	rate             atomic.Int64
	backlog          atomic.Int64 // bytes
	payload, control atomic.Int64
	down             atomic.Bool
	unfinished       []Job // left by Run
}

// New returns an uplink that is silent until Run.
func New(c Config) *Uplink {
	u := &Uplink{config: c, jobs: make(chan Job, MaxJobs), notices: make(chan notice, maxNotices)}
	// A random start keeps apart two uplinks that share a group and an epoch.
	u.seq.Store(uint64(c.Epoch)<<32 | uint64(rand.Uint32()>>1))
	u.Pace(c.Rate)
	return u
}

// Pace changes the rate.
func (u *Uplink) Pace(rate units.Rate) { u.rate.Store(int64(rate)) }

// Rate returns the present rate.
func (u *Uplink) Rate() units.Rate { return units.Rate(u.rate.Load()) }

// Enqueue queues a job, or returns ErrFull.
func (u *Uplink) Enqueue(j Job) error {
	u.backlog.Add(j.Bytes())
	if !chans.Offer(u.jobs, j) {
		u.backlog.Add(-j.Bytes())
		return ErrFull
	}
	return nil
}

// Hungry reports whether the uplink needs another job to stay busy, and has room for it.
func (u *Uplink) Hungry() bool { return u.Stats().Backlog < lead && len(u.jobs) < cap(u.jobs) }

// Tell sends a plan, a roster or a listing ahead of all queued jobs, or returns ErrFull. The seal may be nil.
func (u *Uplink) Tell(body wire.Body, seal *wire.Seal) error {
	if !chans.Offer(u.notices, notice{body, seal}) {
		return ErrFull
	}
	return nil
}

// Seq returns the number of the last frame.
func (u *Uplink) Seq() wire.Seq { return wire.Seq(u.seq.Load()) }

// Stats returns the state of the uplink.
func (u *Uplink) Stats() Stats {
	return Stats{Payload: u.payload.Load(), Control: u.control.Load(), Backlog: u.Rate().Time(u.backlog.Load()), Down: u.down.Load()}
}

// Run sends until ctx ends.
func (u *Uplink) Run(ctx context.Context) {
	// One encoder reads ahead while the other is on the air, so that a slow disk
	// leaves no gaps.
	free := make(chan *encoder, 2)
	loaded := make(chan *encoder, 2)
	free <- new(encoder)
	free <- new(encoder)
	// A job's owner may be slow to take its end, and beacons must not wait for that.
	ended := make(chan ending, MaxJobs)
	var workers sync.WaitGroup
	workers.Go(func() {
		for e := range ended {
			e.done(e.last, e.err)
		}
	})
	workers.Go(func() {
		for {
			e, ok := chans.Receive(ctx, free)
			if !ok {
				return
			}
			j, ok := chans.Receive(ctx, u.jobs)
			if !ok {
				return
			}
			e.load(j)
			loaded <- e
		}
	})
	t := newTransmitter(u, free, loaded, ended)
	t.run(ctx)
	close(ended)
	workers.Wait()
	if t.current != nil {
		u.unfinished = append(u.unfinished, t.current.Job)
	}
	for len(loaded) > 0 {
		u.unfinished = append(u.unfinished, (<-loaded).Job)
	}
}

// Abandon ends the jobs that Run has left, as if their frames were lost on the way. Nothing may be queued after it.
func (u *Uplink) Abandon() {
	for len(u.jobs) > 0 {
		u.unfinished = append(u.unfinished, <-u.jobs)
	}
	for _, j := range u.unfinished {
		j.Done(u.Seq(), nil)
	}
}
