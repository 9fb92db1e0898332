package station

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/uplink"
)

// maxCombinations is far more than the worst loss calls for.
const maxCombinations = 16 * generation.MaxSymbols

var errSenseless = errors.New("the tracker has sent an order that makes no sense")

// feed is the station's end of a session.
type feed struct {
	line   *line
	uplink *uplink.Uplink
	done   chan wire.Seq
	slots  map[uint64][]byte
}

// report tells the tracker of each job's end at once, and of the backlog every heartbeat.
func (f *feed) report(ctx context.Context, epoch uint32) error {
	var done []uint64
	for tick := time.Tick(heartbeat); f.uplink.Seq().Epoch() == epoch; {
		stats := f.uplink.Stats()
		news := status{done, uint64(f.uplink.Seq()), stats.Backlog.Milliseconds(), stats.Payload, stats.Control, stats.Down}
		if err := send(f.line, news); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-tick:
			done = done[:0]
		case last := <-f.done:
			done = append(done[:0], uint64(last))
		}
		for len(f.done) > 0 {
			done = append(done, uint64(<-f.done))
		}
	}
	return errors.New("the frames of the warrant's epoch are used up")
}

func (f *feed) obey() error {
	for {
		o, err := receive[order](f.line)
		if err != nil {
			return err
		}
		if o.Rate > 0 {
			f.uplink.Pace(units.Rate(o.Rate))
		}
		var seal *wire.Seal
		if len(o.Seal) == len(wire.SealKey{}) {
			seal = wire.NewSeal(wire.Stream(o.Stream).Payload(), wire.SealKey(o.Seal))
		} else if len(o.Seal) > 0 {
			return errSenseless
		}
		if o.Job != nil {
			if err := f.enqueue(wire.Stream(o.Stream), seal, *o.Job); err != nil {
				return err
			}
		} else if kind := wire.Kind(o.Kind); kind.Signed() {
			_ = f.uplink.Tell(wire.Raw{Of: kind, Bytes: o.Body}, seal) // while the channel is down, later ones are as good
		}
	}
}

func (f *feed) enqueue(stream wire.Stream, seal *wire.Seal, j job) error {
	for _, slot := range j.Forget {
		delete(f.slots, slot)
	}
	if len(j.Data) > 0 {
		f.slots[j.Slot] = j.Data
	}
	layout := generation.Layout{Length: j.Length, PieceLength: j.PieceLength}
	data := f.slots[j.Slot]
	g, err := generation.Parse(j.Generation)
	if err != nil || j.PieceLength <= 0 || !layout.Holds(g) || len(data) != g.Bytes() || j.Combinations < 0 || j.Combinations > maxCombinations {
		return errSenseless
	}
	return f.uplink.Enqueue(uplink.Job{
		Stream: stream, Seal: seal, Layout: layout, Source: symbols{g, data}, Generation: g,
		Lead: generation.Lead(j.Lead), Combinations: j.Combinations,
		Done: func(last wire.Seq, _ error) { chans.Offer(f.done, last) }, // it has room for every job
	})
}

// symbols is the source of one generation.
type symbols struct {
	generation.Generation
	data []byte
}

func (s symbols) Read(piece int, _ int64, p []byte) error {
	copy(p, s.data[slices.Index(s.Pieces, piece)*s.Count*s.SymbolSize:])
	return nil
}
