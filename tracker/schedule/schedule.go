// Package schedule decides what goes on a beam. Holdings, losses and the time
// go in; transmissions and promises come out. It is pure: it reads no clock,
// opens nothing, and imports only leaves.
package schedule

import (
	"time"

	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	// Dishes report once in reportStride bytes of air, within these bounds, so that
	// on a fast beam the repairs and the brake come before their buffers are full.
	reportStride                 = 2 << 20
	minReportGap, usualReportGap = 20 * time.Millisecond, 200 * time.Millisecond
	idleReportInterval           = 3 * time.Second
	// reportsPerSecond bounds the reports of all the dishes of a beam together.
	reportsPerSecond = 2000
)

// Config describes a beam.
type Config struct {
	Threshold int  // the dishes that a symbol on the air must help; with Auto, the least
	Auto      bool // raise it while the backlog is beyond the horizon
	// Horizon is how long sites should wait for their torrent's turn.
	Horizon    time.Duration
	SymbolSize int
	Rate       units.Rate
	Coding     Coding
	// CarouselShare is the part of the air that carousels get while dishes also want some.
	CarouselShare units.Share
	ExpectLoss    units.Share // at the sites that cannot report theirs
}

// Beam plans one channel for all of its torrents. It is not safe for concurrent use.
type Beam struct {
	Config
	torrents []*Torrent
	clock    float64 // the turn of the torrent that was served last

	carouselClock  float64
	carouselCredit float64 // in symbols

	surveyed time.Time
	backlog  time.Duration
	refused  float64 // the worth up to which an automatic threshold refuses air
}

// NewBeam returns a beam with no torrents.
func NewBeam(c Config) *Beam { return &Beam{Config: c} }

// Transmission is one sending of a generation.
type Transmission struct {
	Torrent      *Torrent
	Generation   generation.Generation
	Lead         generation.Lead
	Combinations int

	symbols int
	flight  *flight // nil on a carousel, which waits for no reports
}

// Advance lets time pass: silent dishes stop counting, and transmissions whose
// reports are in are settled. Call it several times in each report interval.
func (b *Beam) Advance(now time.Time) {
	for _, t := range b.torrents {
		t.advance(now)
	}
	b.survey(now)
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
	return max(minReportGap, min(b.Rate.Time(reportStride), usualReportGap), time.Duration(dishes)*time.Second/reportsPerSecond)
}
