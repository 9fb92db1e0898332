package tracker

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

type zeros struct{}

func (zeros) Read(_ int, _ int64, p []byte) error {
	clear(p)
	return nil
}

func (zeros) Have() bitfield.Bitfield { return bitfield.Full(4) }
func (zeros) Held() int64             { return 64 << 10 }

// run runs the tracker and its uplink for a simulated time.
func (f fixture) run(t *testing.T, d time.Duration) {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	defer cancel()
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { f.uplink.Run(ctx) })
	if err := f.Run(ctx, nil); err != nil {
		t.Error(err)
	}
}

// frames runs the tracker for a simulated second, and returns what a listener heard.
func (f fixture) frames(t *testing.T) (frames []wire.Frame) {
	listener := f.sky.Listen(multicast.Faults{})
	var listening sync.WaitGroup
	listening.Go(func() {
		for batch := new(multicast.Batch); listener.Receive(batch) == nil; {
			for datagram := range batch.All() {
				frames = append(frames, must.Get(wire.Parse(slices.Clone(datagram))))
			}
		}
	})
	f.run(t, time.Second)
	synctest.Wait()
	listener.Close()
	listening.Wait()
	return frames
}

// air runs the tracker for a simulated second, and returns the pieces that were on the air.
func (f fixture) air(t *testing.T) bitfield.Bitfield {
	heard := bitfield.New(4)
	for _, frame := range f.frames(t) {
		if frame.Kind == wire.KindSymbol && wire.StreamOf(frame.Body)&1 == 0 {
			symbol := must.Get(wire.ParseSymbol(frame.Body))
			g := must.Get(generation.Parse(symbol.Generation))
			heard.Add(bitfield.Of(4, g.Pieces...))
		}
	}
	return heard
}

func TestAPieceGoesOnTheAirOnlyWhenTheThresholdOfDishesLacksIt(t *testing.T) {
	type dish struct {
		hearing bool
		holds   []int
	}
	for name, c := range map[string]struct {
		dishes []dish
		want   []int
	}{
		"one short of the threshold": {[]dish{{true, nil}}, nil},
		"the threshold":              {[]dish{{true, nil}, {true, nil}}, []int{0, 1, 2, 3}},
		"one of them hears nothing":  {[]dish{{true, nil}, {false, nil}}, nil},
		"a sum would help one alone": {[]dish{{true, []int{0}}, {true, []int{1, 2, 3}}}, nil},
		"sums help both":             {[]dish{{true, []int{0, 1}}, {true, []int{2, 3}}}, []int{0, 1, 2, 3}},
		"they both lack some pieces": {[]dish{{true, []int{0}}, {true, []int{0, 2}}}, []int{1, 3}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := open(t, t.TempDir(), false)
				for i, d := range c.dishes {
					r := f.request(byte(i))
					must.Get(f.Announce(r, from(byte(2+i))))
					report := firstReport(r.Identity, d.holds...)
					report.Hearing = d.hearing
					must.Get(f.Report(report))
				}
				heard := f.air(t)
				payload := f.uplink.Stats().Payload
				if !heard.Equal(bitfield.Of(4, c.want...)) || (payload > 0) != (len(c.want) > 0) {
					t.Errorf("heard %v in %d bytes, want pieces %v", heard, payload, c.want)
				}
			})
		})
	}
}
