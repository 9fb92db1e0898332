package dish

import (
	"slices"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// maxParcels is the most that an inbox holds. That is 12 MiB, or nearly three seconds of a transponder.
const maxParcels = 128

// inbox holds the frames that a tap's listener has yet to take. The tuner's lock guards it.
type inbox struct {
	parcels []*parcel     // the oldest first; it stays here while the listener works on it
	dropped uint64        // frames for which there was no room
	arrived chan struct{} // has a value when a parcel may be waiting
}

// parcel is one tap's frames of a batch. They lie in the batch's buffer, so it keeps that from being used again.
type parcel struct {
	batch   *delivery
	frames  []wire.Frame
	arrived time.Time
	signed  wire.Seq // the last signed frame that the tuner had taken when the first of them came
}

// spareParcels lets their lists of frames be used again.
var spareParcels = sync.Pool{New: func() any { return new(parcel) }}

// put adds a frame of the batch that the tuner is taking, unless the inbox is full.
func (in *inbox) put(now time.Time, batch *delivery, f wire.Frame, signed wire.Seq) {
	if n := len(in.parcels); n > 0 && in.parcels[n-1].batch == batch {
		in.parcels[n-1].frames = append(in.parcels[n-1].frames, f)
		return
	}
	if len(in.parcels) == maxParcels {
		in.dropped++
		return
	}
	p := spareParcels.Get().(*parcel)
	*p = parcel{batch: batch, frames: append(p.frames, f), arrived: now, signed: signed}
	batch.users++
	in.parcels = append(in.parcels, p)
	chans.Offer(in.arrived, struct{}{})
}

// oldest returns nil if the inbox is empty.
func (in *inbox) oldest() *parcel {
	if len(in.parcels) == 0 {
		return nil
	}
	return in.parcels[0]
}

// removeOldest returns the batch that the parcel was of.
func (in *inbox) removeOldest() *delivery {
	p := in.parcels[0]
	in.parcels = slices.Delete(in.parcels, 0, 1)
	batch := p.batch
	clear(p.frames)
	*p = parcel{frames: p.frames[:0]}
	spareParcels.Put(p)
	return batch
}

// fill returns the share of the inbox that is in use.
func (in *inbox) fill() float64 { return float64(len(in.parcels)) / maxParcels }
