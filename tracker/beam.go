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

// Uplink sends a beam, from this process or from a station. The tracker calls it while holding its lock, so no method
// may wait for the network or the disk.
type Uplink interface {
	// Hungry reports whether the uplink needs another job to stay busy.
	Hungry() bool
	// Pace sets the rate of sending.
	Pace(units.Rate)
	// Enqueue queues a job. If it returns nil, the job's Done is called later, from another goroutine.
	Enqueue(uplink.Job) error
	// Tell sends a plan, a roster or a listing ahead of the queued jobs. The seal is nil for a public torrent.
	Tell(wire.Body, *wire.Seal) error
	// Seq returns the number of the last frame sent.
	Seq() wire.Seq
	// Stats returns what has been sent and what is queued.
	Stats() uplink.Stats
}

// defaultMTU is Ethernet's.
const defaultMTU = 1500

// Beam is a broadcast channel and the rules for using it.
type Beam struct {
	Name string
	// Footprint lists the places that the beam reaches. If it is empty, the beam serves every place that no other beam
	// names.
	Footprint []string
	Group     multicast.Group
	MTU       int  // zero for 1,500
	Remote    bool // the Uplink is a station on another host
	Uplink    Uplink
	Policy    // the zero value stands for DefaultPolicy
}

// Policy says how a beam's air time is spent.
type Policy struct {
	// Config's SymbolSize is ignored, because it follows from the MTU.
	schedule.Config
	// FindRate makes Rate a starting point, from which the beam finds what the sites can receive. Otherwise Rate is a
	// ceiling.
	FindRate      bool
	MetadataShare units.Share // the most of the beam that rosters may use
	MetadataOnly  bool        // send rosters, and no pieces
	Carousel      bool        // the default for torrents whose terms do not say
}

// DefaultPolicy sends what two dishes lack, while there is air for it. It leaves room for the rosters of some thousands
// of peers.
func DefaultPolicy() Policy {
	return Policy{
		Config: schedule.Config{
			Threshold:     2,
			Auto:          true,
			Horizon:       10 * time.Minute,
			Rate:          36e6,
			CarouselShare: 0.5,
			ExpectLoss:    0.05,
		},
		MetadataShare: 0.02,
	}
}

// cover is how exactly a footprint names a place. A higher value is more exact.
type cover int

const (
	uncovered cover = iota
	byDefault       // the footprint is empty
	bySystem        // it names the place's autonomous system
	bySite          // it names the site
)

// footprint is the places that a beam reaches.
type footprint []place.Place

func (f footprint) cover(at place.Place) cover {
	namesSite := func(p place.Place) bool { return p.Site != 0 && p.Site == at.Site && (p.AS == 0 || p.AS == at.AS) }
	namesSystem := func(p place.Place) bool { return p.Site == 0 && p.AS != 0 && p.AS == at.AS }
	switch {
	case len(f) == 0:
		return byDefault
	case slices.ContainsFunc(f, namesSite):
		return bySite
	case slices.ContainsFunc(f, namesSystem):
		return bySystem
	}
	return uncovered
}

// streamForLocked returns a publication's stream on the beam that names a place most exactly, or nil. If any beam names
// the place, a beam with an empty footprint does not serve it.
func (t *Tracker) streamForLocked(pub *publication, at place.Place) (best *stream) {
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
