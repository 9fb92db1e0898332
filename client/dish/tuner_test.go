package dish

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// buffered claims a real socket's buffer, which lets the dish nap.
type buffered struct{ multicast.Receiver }

func (buffered) Status() multicast.Status { return multicast.Status{Buffer: multicast.WantedBuffer} }

func TestANappingDishKeepsUpThoughItsBatchesComeThinned(t *testing.T) {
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
			s.take(wire.Seq(100*i) + 1 + seq)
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
		must.Get(channel.Send([][]byte{b.beaconFrame(), b.frame(wire.Plan{Stream: stream, Promised: bitfield.Full(1), Lull: time.Second})}))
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
