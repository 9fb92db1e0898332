package pace

import (
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	// The brake begins when the receivers' buffers are lightFill full, and is fully on at heavyFill.
	lightFill = 0.15
	heavyFill = 0.6
	// fullBrakeShare is the share of the rate that is left then. It is no lower because dishes choose their pauses
	// between reads by the beam's rate, and must not be swamped when the brake is released.
	fullBrakeShare = 0.25
	// idleShare is the share of its rate that the brake starts from, if the beam was sending less than that.
	idleShare = 0.1
	// A site's fill is remembered for staleGaps report gaps, since an overloaded host may be slow to report again.
	staleGaps = 10
	// maxFilling bounds the sites that are remembered. A larger crowd reports too seldom for the brake to help.
	maxFilling = 256
)

// brake slows a beam while its receivers' buffers are filling.
type brake struct {
	sites map[announce.PeerID]bufferFill // whose buffers are filling
	from  units.Rate                     // what was being sent when the brake came on; zero while it is off
}

// bufferFill is how full a site's buffer was, from 0 to 1, and when.
type bufferFill struct {
	fill float64
	at   time.Time
}

func (b *brake) noteFill(now time.Time, site announce.PeerID, fill float64) {
	delete(b.sites, site)
	if fill > lightFill && len(b.sites) < maxFilling {
		b.sites[site] = bufferFill{fill, now}
	}
}

// apply returns the rate to send at, given the governor's rate and what was really sent lately.
func (b *brake) apply(now time.Time, beam Beam, rate, sent units.Rate) units.Rate {
	var fills []float64
	for site, s := range b.sites {
		if now.Sub(s.at) > staleGaps*beam.ReportGap {
			delete(b.sites, site)
		} else {
			fills = append(fills, s.fill)
		}
	}
	pressure := min(1, (worst(fills, beam.Dishes)-lightFill)/(heavyFill-lightFill))
	if pressure <= 0 {
		b.from = 0
		return rate
	}
	if b.from == 0 {
		b.from = max(sent, scale(rate, idleShare))
	}
	return scale(min(rate, b.from), 1-(1-fullBrakeShare)*pressure)
}
