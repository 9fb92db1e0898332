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
	minReportGap       = 200 * time.Millisecond
	idleReportInterval = 3 * time.Second
	// reportsPerSecond bounds the reports of all the dishes of a beam together.
	reportsPerSecond = 2000
)

// Config describes a beam.
type Config struct {
	Threshold  int // the dishes that a symbol on the air must help
	SymbolSize int
	Rate       units.Rate
	Coding     Coding
}

// Beam plans one channel for all of its torrents. It is not safe for concurrent use.
type Beam struct {
	Config
	torrents []*Torrent
	clock    float64 // the turn of the torrent that was served last
}

// NewBeam returns a beam with no torrents.
func NewBeam(c Config) *Beam { return &Beam{Config: c} }

// Transmission is one sending of a generation.
type Transmission struct {
	Torrent      *Torrent
	Generation   generation.Generation
	Lead         generation.Lead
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

// ReportGap returns the least wait between a dish's reports.
func (b *Beam) ReportGap() time.Duration {
	dishes := 0
	for _, t := range b.torrents {
		dishes += len(t.dishes)
	}
	return max(minReportGap, time.Duration(dishes)*time.Second/reportsPerSecond)
}
