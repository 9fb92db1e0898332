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

// Beam is the tracker.Uplink of a beam that several trackers share. While this tracker holds the lease, it passes calls
// to the real uplink. Otherwise it refuses jobs, and shows the state that the holder has written.
type Beam struct {
	*Lease
	using sync.RWMutex   // guards own, and is read-locked during each call of it
	own   tracker.Uplink // nil while another tracker sends
}

func (b *Beam) setUplink(u tracker.Uplink) {
	b.using.Lock()
	defer b.using.Unlock()
	b.own = u
}

// withUplink calls the present uplink, which cannot be replaced during the call.
func withUplink[T any](b *Beam, call func(tracker.Uplink) T) T {
	b.using.RLock()
	defer b.using.RUnlock()
	if b.own == nil {
		return call(elsewhere(b.Other()))
	}
	return call(b.own)
}

func (b *Beam) pulse() Pulse { return Pulse{Last: b.Seq(), Uplink: b.Stats()} }

// Feed sends the beam through a station that has connected to this tracker, if the lease can be had at once. It runs
// session with a context that ends when the lease is lost, and reports whether it got the lease.
func (b *Beam) Feed(station tracker.Uplink, session func(context.Context)) bool {
	return b.Hold(context.Background(), 3*confirmTime, b.pulse, func(ctx context.Context) {
		b.setUplink(station)
		defer b.setUplink(nil)
		session(ctx)
	})
}

// Send sends the beam from this host whenever this tracker can get the lease, until ctx ends. Each time it gets the
// lease, it starts a new uplink with a new epoch.
func (b *Beam) Send(ctx context.Context, config uplink.Config, epoch func() (uint32, error)) {
	config.Sender = fenced{config.Sender, b.Lease}
	for ctx.Err() == nil {
		held := b.Hold(ctx, time.Hour, b.pulse, func(term context.Context) { b.runUplink(term, config, epoch) })
		if held && ctx.Err() == nil {
			b.log.Warn("this tracker has lost the beam's lease, and has stopped sending")
		}
	}
}

// runUplink runs a local uplink until ctx ends. If no epoch can be had, it returns after a pause.
func (b *Beam) runUplink(ctx context.Context, config uplink.Config, epoch func() (uint32, error)) {
	var err error
	config.Epoch, err = epoch()
	if err != nil {
		chans.Receive(ctx, time.After(renewInterval))
		return
	}
	local := uplink.New(config)
	b.setUplink(local)
	local.Run(ctx)
	b.setUplink(nil)
	local.Abandon()
}

// fenced is a sender that drops datagrams while the lease is not held. A process that was paused may have lost the
// lease before its uplink has been stopped.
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
func (b *Beam) Hungry() bool { return withUplink(b, tracker.Uplink.Hungry) }

// Pace changes the rate, if this tracker sends.
func (b *Beam) Pace(rate units.Rate) {
	withUplink(b, func(u tracker.Uplink) struct{} {
		u.Pace(rate)
		return struct{}{}
	})
}

// Enqueue queues a job, if this tracker sends.
func (b *Beam) Enqueue(j uplink.Job) error {
	return withUplink(b, func(u tracker.Uplink) error { return u.Enqueue(j) })
}

// Tell sends a plan, a roster or a listing, if this tracker sends.
func (b *Beam) Tell(body wire.Body, seal *wire.Seal) error {
	return withUplink(b, func(u tracker.Uplink) error { return u.Tell(body, seal) })
}

// Seq returns the number of the beam's last frame, as far as it is known here.
func (b *Beam) Seq() wire.Seq { return withUplink(b, tracker.Uplink.Seq) }

// Stats returns the state of the uplink that sends, here or elsewhere.
func (b *Beam) Stats() uplink.Stats { return withUplink(b, tracker.Uplink.Stats) }

// elsewhere stands in for the uplink of another tracker. It accepts nothing from this one.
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
