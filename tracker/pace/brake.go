package pace

import (
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	// The brake begins at one fill of the receivers' buffers, and is hardest at another.
	lightFill, heavyFill = 0.15, 0.6
	// hardest is the share of the rate that is left then. Dishes size their naps by the
	// beam's rate, and must not be swamped when the brake is released.
	hardest = 0.25
	// leastFrom is the share of its rate that a beam is taken to have been sending, if it was idle.
	leastFrom = 0.1
	// A strained host may be slow to report again.
	staleGaps = 10
	// A larger crowd reports too seldom for the brake to help.
	maxStrained = 256
)

type brake struct {
	sites map[announce.PeerID]strain // whose buffers are filling
	from  units.Rate                 // what was being sent when it took hold; zero while it is off
}

type strain struct {
	fill float64
	at   time.Time
}

func (b *brake) hear(now time.Time, site announce.PeerID, fill float64) {
	delete(b.sites, site)
	if fill > lightFill && len(b.sites) < maxStrained {
		b.sites[site] = strain{fill, now}
	}
}

// apply returns what may be sent of a rate.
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
		b.from = max(sent, scale(rate, leastFrom))
	}
	return scale(min(rate, b.from), 1-(1-hardest)*pressure)
}
