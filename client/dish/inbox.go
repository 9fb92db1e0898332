package dish

import (
	"slices"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// maxGroups is the most groups of frames that an inbox holds. That is 12 MiB, or nearly three seconds of a transponder.
const maxGroups = 128

// inbox is the queue between the beam's goroutine and a tap's. The tuner's lock guards it.
type inbox struct {
	groups  []*frameGroup // the oldest first; a group stays here while the listener works on it
	dropped uint64        // frames for which there was no room
	arrived chan struct{} // has a value when a group may be waiting
}

// frameGroup is one tap's frames of one batch. They lie in the batch's buffer, so the group counts as a user of that.
type frameGroup struct {
	batch   *batch
	frames  []wire.Frame
	arrived time.Time
	signed  wire.Seq // the last signed frame that the gate had admitted when the first of them came
}

// spareGroups lets the groups' lists of frames be used again.
var spareGroups = sync.Pool{New: func() any { return new(frameGroup) }}

// put adds a frame of the batch that is passing the gate, and wakes Tap.run. A full inbox drops the frame.
func (in *inbox) put(now time.Time, b *batch, f wire.Frame, signed wire.Seq) {
	if n := len(in.groups); n > 0 && in.groups[n-1].batch == b {
		in.groups[n-1].frames = append(in.groups[n-1].frames, f)
		return
	}
	if len(in.groups) == maxGroups {
		in.dropped++
		return
	}

	group := spareGroups.Get().(*frameGroup)
	*group = frameGroup{batch: b, frames: append(group.frames, f), arrived: now, signed: signed}
	b.users++
	in.groups = append(in.groups, group)
	chans.Offer(in.arrived, struct{}{})
}

// oldest returns the group that is next for the listener, or nil if the inbox is empty.
func (in *inbox) oldest() *frameGroup {
	if len(in.groups) == 0 {
		return nil
	}
	return in.groups[0]
}

// removeOldest drops the oldest group, and returns its batch for the caller to release.
func (in *inbox) removeOldest() *batch {
	group := in.groups[0]
	in.groups = slices.Delete(in.groups, 0, 1)
	b := group.batch

	clear(group.frames)
	*group = frameGroup{frames: group.frames[:0]}
	spareGroups.Put(group)
	return b
}

// fill returns the share of the inbox that is in use.
func (in *inbox) fill() float64 { return float64(len(in.groups)) / maxGroups }
