package uplink

import (
	"context"
	"errors"
	"math/rand/v2"
	"syscall"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	minBeaconInterval = 100 * time.Millisecond
	// beaconSpacing is the bytes of air from one beacon to the next on a slow
	// beam, which keeps beacons near 1% of it.
	beaconSpacing = 12 << 10
	// A fast beam has one in every beaconStride too, since a dish can report only up to a signed frame.
	// But each takes a dish as long as hashing 100 KiB, and it needs only one for a report: so a stride is
	// minStride of air at least.
	beaconStride  = 1 << 20
	minStride     = 10 * time.Millisecond
	retryInterval = 100 * time.Millisecond
)

// transmitter is the state of the goroutine that sends.
type transmitter struct {
	*Uplink
	free, loaded chan *encoder
	ended        chan<- ending
	pacer        pacer
	timer        *time.Timer

	current    *encoder
	unbeaconed int // bytes
	nextBeacon time.Time
	oversized  bool // the user has been told
	salt       uint32
	sealed     wire.Raw // the last, for its buffer
	buffers    [multicast.BatchSize][]byte
	frames     int // in the burst being built
	bytes      int
}

func newTransmitter(u *Uplink, free, loaded chan *encoder, ended chan<- ending) *transmitter {
	return &transmitter{
		Uplink: u, free: free, loaded: loaded, ended: ended, pacer: pacer{free: time.Now()}, timer: time.NewTimer(0),
		salt: rand.Uint32(),
	}
}

func (t *transmitter) run(ctx context.Context) {
	defer t.timer.Stop()
	for ctx.Err() == nil {
		t.fill()
		if t.frames == 0 {
			t.idle(ctx)
			continue
		}
		t.send(ctx)
		t.sleep(ctx, time.Until(t.pacer.spend(time.Now(), t.bytes)))
		t.frames = 0
		t.bytes = 0
	}
}

// fill builds one burst, control frames first.
func (t *transmitter) fill() {
	now := time.Now()
	t.pacer.rate = t.Rate()
	if !now.Before(t.nextBeacon) || t.unbeaconed >= beaconStride && t.pacer.rate.Time(int64(t.unbeaconed)) >= minStride {
		beacon := wire.Beacon{
			Interval: max(minBeaconInterval, t.pacer.rate.Time(beaconSpacing)),
			Rate:     t.pacer.rate,
			Warrant:  t.config.Warrant,
			Group:    t.config.Group.AddrPort,
		}
		add(t, beacon, nil)
		t.nextBeacon = now.Add(beacon.Interval)
		t.unbeaconed = 0
	}
	for burst := t.pacer.burst(now); t.frames < len(t.buffers) && t.bytes <= burst; {
		switch {
		case len(t.notices) > 0:
			n := <-t.notices
			add(t, n.Body, n.seal)
		case t.current == nil && len(t.loaded) == 0:
			return
		case t.current == nil:
			t.begin(<-t.loaded)
		case t.current.finished():
			t.finish()
		default:
			add(t, t.current.next(t.Seq()+1), t.current.Seal)
		}
	}
}

func (t *transmitter) begin(e *encoder) {
	t.current = e
	t.backlog.Add(-e.queued)
}

func (t *transmitter) finish() {
	t.ended <- ending{t.current.Done, t.Seq(), t.current.err}
	t.free <- t.current
	t.current = nil
	if t.backlog.Load() == 0 {
		// Dishes learn that a transmission is over from the next signed frame.
		t.nextBeacon = time.Time{}
	}
}

func add[B wire.Body](t *transmitter, body B, seal *wire.Seal) {
	frame := t.buffers[t.frames][:0]
	seq := wire.Seq(t.seq.Add(1))
	if seal == nil {
		frame = wire.Append(frame, seq, body, t.config.Key)
	} else {
		t.sealed = wire.Wrap(seal, t.sealed.Bytes, t.salt, seq, body)
		frame = wire.Append(frame, seq, t.sealed, t.config.Key)
	}
	t.buffers[t.frames] = frame
	t.frames++
	size := len(frame) + wire.LinkOverhead + t.config.ExtraHeader
	t.bytes += size
	t.unbeaconed += size
	if body.Kind().Signed() {
		t.control.Add(int64(size))
	} else {
		t.payload.Add(int64(size))
	}
}

// idle waits for something to send.
func (t *transmitter) idle(ctx context.Context) {
	t.timer.Reset(time.Until(t.nextBeacon))
	select {
	case e := <-t.loaded:
		t.begin(e)
	case n := <-t.notices:
		add(t, n.Body, n.seal)
	case <-t.timer.C:
	case <-ctx.Done():
	}
	t.pacer.rest(time.Now())
}

// send sends the burst, and waits out an interface that is down.
func (t *transmitter) send(ctx context.Context) {
	for frames := t.buffers[:t.frames]; ctx.Err() == nil; {
		n, err := t.config.Sender.Send(frames)
		if err == nil {
			if t.down.Swap(false) {
				t.config.Log.Info("the uplink is sending again")
			}
			return
		}
		frames = frames[n:]
		if errors.Is(err, syscall.EMSGSIZE) { // it will never go, and beacons are behind it
			frames = frames[1:]
			if !t.oversized {
				t.config.Log.Error("frames that exceed the interface's MTU are dropped; start the tracker again, or with a smaller --mtu", "error", err)
			}
			t.oversized = true
			continue
		}
		if !t.down.Swap(true) {
			t.config.Log.Warn("the uplink cannot send, and keeps trying", "error", err)
		}
		t.sleep(ctx, retryInterval)
	}
}

func (t *transmitter) sleep(ctx context.Context, d time.Duration) {
	if d > 0 {
		t.timer.Reset(d)
		chans.Receive(ctx, t.timer.C)
	}
}
