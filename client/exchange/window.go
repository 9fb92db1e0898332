package exchange

import (
	"math"
	"time"
)

const (
	leastPeerWindow = 16 << 10
	leastWindow     = 96 << 10
	// A window lasts minHorizon, or horizonTrips round trips if that is longer.
	minHorizon   = 100 * time.Millisecond
	horizonTrips = 3
	rateMemory   = time.Second
)

// window bounds the bytes that are asked for and have not come, so that links
// stay busy. More would overflow the queue at our own link when many peers answer
// at once, and each loss stalls a connection.
type window struct {
	least     int
	pending   int
	recent    float64       // bytes that came, fading over rateMemory
	roundTrip time.Duration // with no queue, to where those came from
	at        time.Time     // when recent last faded
}

// fade lets time pass.

func (w *window) fade(now time.Time) {
	w.recent *= math.Exp(-now.Sub(w.at).Seconds() / rateMemory.Seconds())
	w.at = now
}

// received counts bytes that have come from a peer with the given round trip.
func (w *window) received(now time.Time, bytes int, trip time.Duration) {
	w.fade(now)
	w.recent += float64(bytes)
	w.roundTrip += time.Duration(float64(trip-w.roundTrip) * float64(bytes) / w.recent)
}

func (w *window) size() int {
	return w.least + int(w.recent*max(minHorizon, horizonTrips*w.roundTrip).Seconds()/rateMemory.Seconds())
}

func (w *window) room() int { return w.size() - w.pending }
