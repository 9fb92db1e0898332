package tracker

import (
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker/schedule"
	"github.com/sattorrent/sattorrent/uplink"
)

// Uplink sends a beam, from this process or from a station.
type Uplink interface {
	Hungry() bool
	Pace(units.Rate)
	Enqueue(uplink.Job) error
	Tell(wire.Body, *wire.Seal) error
	Seq() wire.Seq
	Stats() uplink.Stats
}

// Beam is a broadcast channel and the rule for using it.
type Beam struct {
	Name      string
	Footprint []string // the places under it; none for every place that no other beam names
	Group     multicast.Group
	MTU       int
	Remote    bool // its Uplink is a station
	Uplink    Uplink
	Policy
}

// Policy is what a beam's air is spent on.
type Policy struct {
	schedule.Config             // but for its SymbolSize, which follows from the MTU
	FindRate        bool        // start at the Rate, which is otherwise a ceiling, and find what the sites can take
	MetadataShare   units.Share // the most that rosters may take
	MetadataOnly    bool
	Carousel        bool // for the torrents whose terms do not say
}

// DefaultPolicy sends what two dishes need while there is air for it, and the rosters of some thousands.
func DefaultPolicy() Policy {
	return Policy{
		Config:        schedule.Config{Threshold: 2, Auto: true, Horizon: 10 * time.Minute, Rate: 36e6, CarouselShare: 0.5, ExpectLoss: 0.05},
		MetadataShare: 0.02,
	}
}

// cover is how well a footprint fits a place.
type cover int

const (
	uncovered cover = iota
	byDefault
	bySystem
	bySite
)

type footprint []place.Place

func (f footprint) cover(at place.Place) cover {
	switch {
	case len(f) == 0:
		return byDefault
	case slices.ContainsFunc(f, func(p place.Place) bool { return p.Site != 0 && p.Site == at.Site && (p.AS == 0 || p.AS == at.AS) }):
		return bySite
	case slices.ContainsFunc(f, func(p place.Place) bool { return p.Site == 0 && p.AS != 0 && p.AS == at.AS }):
		return bySystem
	}
	return uncovered
}

// streamFor returns the stream of the beam that fits a place best, or nil. A place
// that some beam names is never taken to be under one that names none.
func (t *Tracker) streamFor(pub *publication, at place.Place) (best *stream) {
	least := byDefault
	if slices.ContainsFunc(t.beams, func(b *broadcaster) bool { return b.footprint.cover(at) > byDefault }) {
		least = bySystem
	}
	for _, s := range pub.streams {
		if c := s.beam.footprint.cover(at); c >= least {
			best = s
			least = c + 1
		}
	}
	return best
}
