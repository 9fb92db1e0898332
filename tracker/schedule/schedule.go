// Package schedule decides what goes on a beam. Holdings, losses and the time
// go in; transmissions and promises come out. It is pure: it reads no clock,
// opens nothing, and imports only leaves.
package schedule

import (
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	minReportInterval  = 200 * time.Millisecond
	idleReportInterval = time.Second
	// reportsPerSecond bounds the reports of all the dishes of a beam together.
	reportsPerSecond = 2000
)

// Beam plans one channel for all of its torrents. It is not safe for concurrent use.
type Beam struct {
	threshold  int
	symbolSize int
	rate       units.Rate
	torrents   []*Torrent
	clock      float64 // the turn of the torrent that was served last
}

// NewBeam returns a beam on which a piece is sent when at least threshold
// dishes lack it.
func NewBeam(threshold, symbolSize int, rate units.Rate) *Beam {
	return &Beam{threshold: threshold, symbolSize: symbolSize, rate: rate}
}

// Transmission is one sending of a generation.
type Transmission struct {
	Torrent      *Torrent
	Generation   generation.Generation
	Sources      bool // the source symbols go first
	Combinations int

	flight *flight
}

// Next returns what to send next. The caller must follow it with Sent or Failed.
// Torrents take turns by the air they have used, so none starves.
func (b *Beam) Next(now time.Time) (Transmission, bool) {
	for _, t := range b.torrents {
		t.turn = max(t.turn, b.clock) // an idle torrent saves up no credit
	}
	slices.SortStableFunc(b.torrents, func(x, y *Torrent) int { return int(x.turn - y.turn) })
	for _, t := range b.torrents {
		if tr, ok := t.next(now); ok {
			b.clock = t.turn
			t.turn += float64(tr.flight.symbols)
			return tr, true
		}
	}
	return Transmission{}, false
}

// Advance lets time pass: silent dishes stop counting, and transmissions whose
// reports are in are settled. Call it several times in each report interval.
func (b *Beam) Advance(now time.Time) {
	for _, t := range b.torrents {
		t.advance(now)
	}
}

// Busy returns the number of torrents that have something promised.
func (b *Beam) Busy() int {
	busy := 0
	for _, t := range b.torrents {
		if t.busy() {
			busy++
		}
	}
	return busy
}

// reportInterval is the wait between a dish's reports while its torrent is on the air.
func (b *Beam) reportInterval() time.Duration {
	dishes := 0
	for _, t := range b.torrents {
		dishes += len(t.dishes)
	}
	return max(minReportInterval, time.Duration(dishes)*time.Second/reportsPerSecond)
}
