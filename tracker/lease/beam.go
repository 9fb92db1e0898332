package lease

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/uplink"
)

var errNotHeld = errors.New("another tracker plans the beam")

// Beam is a beam's uplink among several trackers.
type Beam struct {
	*Lease
	using sync.RWMutex
	own   tracker.Uplink // nil while another sends
}

func (b *Beam) use(u tracker.Uplink) {
	b.using.Lock()
	defer b.using.Unlock()
	b.own = u
}

// lend keeps the present uplink in place during a call.
func lend[T any](b *Beam, call func(tracker.Uplink) T) T {
	b.using.RLock()
	defer b.using.RUnlock()
	if b.own == nil {
		return call(elsewhere(b.Other()))
	}
	return call(b.own)
}

func (b *Beam) pulse() Pulse { return Pulse{Last: b.Seq(), Uplink: b.Stats()} }

// Feed runs one term for a station that has connected here, if the lease can be had at once. It reports whether
// it could.
func (b *Beam) Feed(station tracker.Uplink, session func(context.Context)) bool {
	return b.Hold(context.Background(), 3*settleTime, b.pulse, func(ctx context.Context) {
		b.use(station)
		defer b.use(nil)
		session(ctx)
	})
}

// Send sends from this host whenever the lease can be had, until ctx ends. Each term has an uplink and an epoch
// of its own.
func (b *Beam) Send(ctx context.Context, config uplink.Config, epoch func() (uint32, error)) {
	config.Sender = fenced{config.Sender, b.Lease}
	for ctx.Err() == nil {
		held := b.Hold(ctx, time.Hour, b.pulse, func(term context.Context) {
			var err error
			config.Epoch, err = epoch()
			if err != nil {
				chans.Receive(term, time.After(renewInterval))
				return
			}
			local := uplink.New(config)
			b.use(local)
			local.Run(term)
			b.use(nil)
			local.Abandon()
		})
		if held && ctx.Err() == nil {
			b.log.Warn("this tracker has lost the beam's lease, and has stopped sending")
		}
	}
}

// fenced drops what is sent without the lease.
type fenced struct {
	multicast.Sender
	lease *Lease
}

func (f fenced) Send(datagrams [][]byte) (int, error) {
	if !f.lease.Held() {
		return len(datagrams), nil
	}
	return f.Sender.Send(datagrams)
}

// Hungry reports whether this tracker sends, and needs a job.
func (b *Beam) Hungry() bool { return lend(b, tracker.Uplink.Hungry) }

// Pace changes the rate, if this tracker sends.
func (b *Beam) Pace(rate units.Rate) {
	lend(b, func(u tracker.Uplink) struct{} {
		u.Pace(rate)
		return struct{}{}
	})
}

// Enqueue queues a job, if this tracker sends.
func (b *Beam) Enqueue(j uplink.Job) error {
	return lend(b, func(u tracker.Uplink) error { return u.Enqueue(j) })
}

// Tell sends a notice, likewise.
func (b *Beam) Tell(body wire.Body, seal *wire.Seal) error {
	return lend(b, func(u tracker.Uplink) error { return u.Tell(body, seal) })
}

// Seq returns the number of the beam's last frame, as far as it is known here.
func (b *Beam) Seq() wire.Seq { return lend(b, tracker.Uplink.Seq) }

// Stats returns the state of the uplink that sends, here or elsewhere.
func (b *Beam) Stats() uplink.Stats { return lend(b, tracker.Uplink.Stats) }

// elsewhere is another tracker's uplink, which takes nothing from this one.
type elsewhere Pulse

func (elsewhere) Hungry() bool                     { return false }
func (elsewhere) Pace(units.Rate)                  {}
func (elsewhere) Enqueue(uplink.Job) error         { return errNotHeld }
func (elsewhere) Tell(wire.Body, *wire.Seal) error { return errNotHeld }
func (e elsewhere) Seq() wire.Seq                  { return e.Last }

func (e elsewhere) Stats() uplink.Stats {
	e.Uplink.Elsewhere = true
	return e.Uplink
}
