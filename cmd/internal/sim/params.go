// Package sim predicts how a fleet of sites would fare. It runs the real planner, piece policies and layer logic
// over modelled links, on a simulated clock.
//
// Start at [Load], which reads a scenario file, and [Scenario.Run], which makes a world (world.go) for each run.
// In a world, ground.go models BitTorrent, sky.go the beam, receiver.go a site's dish, and viewer.go its player.
// A run draws from one random source, so a change to the order of the draws changes the results for a seed.
//
// It imports the tracker's schedule, the frames' sizes and the leaves.
package sim

import (
	"errors"
	"fmt"
	"time"

	"github.com/sattorrent/sattorrent/internal/playback"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/tracker/schedule"
)

// The limits of one run.
const (
	maxSites  = 200_000
	maxPieces = 20_000
	maxCells  = 200_000_000 // sites times pieces
)

type (
	planner  int // what decides which pieces are broadcast
	exchange int // what travels on the ground
	layering int // the rule by which a viewer picks layers
)

const (
	ourPlanner   planner = iota
	paperPlanner         // Algorithm 1 alone
)

const (
	plainPieces exchange = iota
	codedPieces          // random combinations, of which any full set will do
	originOnly           // sites fetch from a web server, and not from each other
)

const (
	ladderRule layering = iota
	knapsackRule
	palsRule
)

// params describe one run. The usage texts in keys.go say what each field means.
type params struct {
	sites, systems, beams, neighbours, slots, connections, threshold, layers int

	size, pieceSize                        units.Size
	up, down, originUp, skyRate, videoRate units.Rate
	fasterUp                               units.Rate
	dishes, loss, held, faster, near       units.Share
	arrivals, stay, groundDelay, skyDelay  time.Duration
	horizon, metadataInterval, limit       time.Duration
	auto                                   bool
	planner                                planner
	exchange                               exchange
	layering                               layering
	coding                                 schedule.Coding
	policy                                 playback.Policy
}

func defaults() params {
	return params{
		sites:     20,
		stay:      1e5 * time.Hour, // longer than any limit, so nobody leaves
		limit:     48 * time.Hour,
		size:      40 << 20,
		pieceSize: 512 << 10,

		up:          5e6,
		down:        5e6,
		originUp:    10e6,
		systems:     1,
		neighbours:  20,
		slots:       4,
		connections: 8,

		dishes:           1,
		beams:            1,
		skyRate:          36e6,
		loss:             0.01,
		threshold:        2,
		auto:             true,
		horizon:          10 * time.Minute,
		metadataInterval: 5 * time.Second,
	}
}

func (p params) pieces() int { return int((p.size + p.pieceSize - 1) / p.pieceSize) }

// check looks for values that are valid alone but not together. It returns the keys involved, and the error.
func (p params) check() (keys []string, err error) {
	switch {
	case p.pieces() > maxPieces:
		return []string{"size", "piece-size"},
			fmt.Errorf("that makes %d pieces, past the limit of %d; use a larger piece-size", p.pieces(), maxPieces)
	case p.sites*p.pieces() > maxCells:
		return []string{"sites", "size", "piece-size"},
			fmt.Errorf("%d sites times %d pieces is past the limit of %d", p.sites, p.pieces(), maxCells)
	case p.loss > 0.75:
		return []string{"loss"}, errors.New("the loss may be 75% at most")
	case p.faster > 0 && p.fasterUp == 0:
		return []string{"faster"}, errors.New("faster sites need a faster-up")
	case p.layers > 0 && (p.videoRate == 0 || p.pieces() < p.layers || p.dishes > 0):
		return []string{"layers", "dishes"}, errors.New(`layers need a video-rate, a piece for each, and dishes = "0%"`)
	case p.exchange == codedPieces && (p.dishes > 0 || p.videoRate > 0 || p.held > 0):
		return []string{"exchange"}, errors.New(`a coded exchange is modelled only for whole files, with dishes = "0%"`)
	}
	return nil, nil
}
