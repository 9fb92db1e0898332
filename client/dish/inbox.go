package dish

import (
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// parcelBytes holds a batch of frames, or any one frame.
	parcelBytes = 96 << 10
	// An inbox is behind with fewParcels, and drops frames with maxParcels. That is 12 MiB, or nearly
	// three seconds of a transponder.
	fewParcels = 4
	maxParcels = 128
)

// inbox holds the frames that a tap's listener has yet to take. The tuner's lock guards it.
type inbox struct {
	parcels []*parcel     // the oldest first; it stays here while the listener works on it
	dropped uint64        // frames for which there was no room
	arrived chan struct{} // has a value when a parcel may be waiting
}

// parcel is a run of frames, copied so that the tuner can use its buffers again.
type parcel struct {
	frames []timedFrame
	bodies []byte
	signed wire.Seq // the last signed frame that the tuner had taken when the run began
	opened bool     // the listener has it, so nothing may be added
}

type timedFrame struct {
	wire.Frame
	arrived time.Time
}

var spareParcels = sync.Pool{New: func() any { return &parcel{bodies: make([]byte, 0, parcelBytes)} }}

// put copies a frame into the inbox, unless that is full.
func (in *inbox) put(now time.Time, f wire.Frame, signed wire.Seq) {
	if !in.lastHasRoom(len(f.Body)) {
		if len(in.parcels) == maxParcels {
			in.dropped++
			return
		}
		p := spareParcels.Get().(*parcel)
		*p = parcel{frames: p.frames[:0], bodies: p.bodies[:0], signed: signed}
		in.parcels = append(in.parcels, p)
		chans.Offer(in.arrived, struct{}{})
	}
	p := in.parcels[len(in.parcels)-1]
	start := len(p.bodies)
	p.bodies = append(p.bodies, f.Body...)
	p.frames = append(p.frames, timedFrame{wire.Frame{Kind: f.Kind, Seq: f.Seq, Body: p.bodies[start:]}, now})
}

func (in *inbox) lastHasRoom(bytes int) bool {
	if len(in.parcels) == 0 {
		return false
	}
	last := in.parcels[len(in.parcels)-1]
	return !last.opened && len(last.bodies)+bytes <= parcelBytes
}

// oldest returns nil if the inbox is empty.
func (in *inbox) oldest() *parcel {
	if len(in.parcels) == 0 {
		return nil
	}
	return in.parcels[0]
}

func (in *inbox) removeOldest() {
	spareParcels.Put(in.parcels[0])
	in.parcels[0] = nil
	in.parcels = in.parcels[1:]
}

func (in *inbox) behind() bool { return len(in.parcels) >= fewParcels }

// fill returns the share of the inbox that is in use.
func (in *inbox) fill() float64 { return float64(len(in.parcels)) / maxParcels }
