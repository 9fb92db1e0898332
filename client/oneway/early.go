package oneway

import (
	"bytes"
	"slices"

	"github.com/sattorrent/sattorrent/multicast/wire"
)

// maxEarlyBytes is some seconds of a transponder.
const maxEarlyBytes = 16 << 20

// earlyFrames keeps the latest symbols that cannot be used yet, because their listing or metainfo
// has not come. A site that joins in mid-lap would otherwise wait a lap for them.
type earlyFrames struct {
	frames []wire.Frame // the oldest first
	bytes  int
}

// memoryOf returns about how much memory a kept frame takes.
func memoryOf(f wire.Frame) int { return len(f.Body) + 128 }

// keep adds a copy of a frame, and drops the oldest ones if there is no room.
func (e *earlyFrames) keep(f wire.Frame) {
	e.frames = append(e.frames, wire.Frame{Kind: f.Kind, Seq: f.Seq, Body: bytes.Clone(f.Body)})
	e.bytes += memoryOf(f)
	for e.bytes > maxEarlyBytes {
		e.bytes -= memoryOf(e.frames[0])
		e.frames[0] = wire.Frame{} // so that its body can be freed
		e.frames = e.frames[1:]
	}
}

// remove takes out a stream's frames, and returns them.
func (e *earlyFrames) remove(id wire.Stream) (removed []wire.Frame) {
	e.frames = slices.DeleteFunc(e.frames, func(f wire.Frame) bool {
		ours := wire.StreamOf(f.Body).Payload() == id
		if ours {
			removed = append(removed, f)
			e.bytes -= memoryOf(f)
		}
		return ours
	})
	return removed
}
