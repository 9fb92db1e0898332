package dish

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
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
