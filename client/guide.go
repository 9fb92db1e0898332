package client

import (
	"math"
	"time"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/chans"
)

const (
	// guidedHold is how long a peer has for a block before another is asked.
	guidedHold = 2500 * time.Millisecond
	// rateSpan is the time over which an Outlook's rates are averaged.
	rateSpan = 2 * time.Second
)

// Outlook is what a Guide is told about the download.
type Outlook struct {
	Now time.Time
	// Have is the pieces that are held, and Promised those that the sky is to bring.
	Have, Promised bitfield.Bitfield
	// Holders counts the peers that have each piece: in the whole swarm if the sky lists it, or else those connected.
	Holders func() []int32
	// These are recent rates, in bytes a second.
	SkyRate, GroundRate float64
}

// Guide chooses pieces in place of the download, as a video player needs to. It returns the pieces that the ground is
// to bring now, the most urgent first, and where playback stands. It is called often, from one goroutine.
type Guide func(Outlook) ([]int, announce.Viewing)

// Redirect makes the download ask its guide again at once, as after a seek.
func (d *Download) Redirect() { chans.Offer(d.steerNow, struct{}{}) }

// guidance is the loop's state for a download with a guide.
type guidance struct {
	skyBytes, groundBytes meter
	urgencies             map[int]swarm.Priority // of the pieces that the guide last named
}

// askGuide returns the pieces that the guide names, and notes their order.
func (l *loop) askGuide(now time.Time, promised bitfield.Bitfield) bitfield.Bitfield {
	order, viewing := l.config.Guide(Outlook{
		Now:        now,
		Have:       l.store.Have(),
		Promised:   promised,
		Holders:    l.knownHolders,
		SkyRate:    l.skyBytes.update(now, l.fromSky.Load(), rateSpan) / rateSpan.Seconds(),
		GroundRate: l.groundBytes.update(now, l.receivedOnGround(), rateSpan) / rateSpan.Seconds(),
	})
	l.viewing.Store(&viewing)

	l.urgencies = make(map[int]swarm.Priority, len(order))
	named := bitfield.New(l.all.Len())
	if l.config.Mode == SkyOnly {
		return named
	}
	for i, piece := range order {
		if !named.Has(piece) && l.store.Wanted().Has(piece) {
			named.Set(piece)
			l.urgencies[piece] = swarm.Priority(max(int(swarm.Wanted), math.MaxUint8-i))
		}
	}
	return named
}

func (d *Download) knownHolders() []int32 {
	if holders := d.gossip.Holders(); holders != nil {
		return holders
	}
	return d.swarm.Holders()
}
