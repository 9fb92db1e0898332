package oneway

import (
	"bytes"
	"slices"

	"github.com/sattorrent/sattorrent/multicast/wire"
)

// maxEarlyBytes is some seconds of a transponder.
const maxEarlyBytes = 16 << 20

// early keeps the latest symbols that cannot be used yet, for want of a listing or a
// metainfo. A site that joins in mid-lap would otherwise wait a lap for them.
type early struct {
	frames []wire.Frame
	bytes  int
}

func cost(f wire.Frame) int { return len(f.Body) + 128 }

func (e *early) keep(f wire.Frame) {
	e.frames, e.bytes = append(e.frames, wire.Frame{Kind: f.Kind, Seq: f.Seq, Body: bytes.Clone(f.Body)}), e.bytes+cost(f)
	for e.bytes > maxEarlyBytes {
		e.bytes -= cost(e.frames[0])
		e.frames[0], e.frames = wire.Frame{}, e.frames[1:]
	}
}

// take removes and returns a stream's frames.
func (e *early) take(id wire.Stream) (taken []wire.Frame) {
	e.frames = slices.DeleteFunc(e.frames, func(f wire.Frame) bool {
		ours := wire.StreamOf(f.Body).Payload() == id
		if ours {
			taken, e.bytes = append(taken, f), e.bytes-cost(f)
		}
		return ours
	})
	return taken
}
