package exchange

import (
	"time"

	"github.com/sattorrent/sattorrent/internal/generation"
)

const (
	// spreadSlack is the combinations beyond k that a seed gives out before it takes
	// the swarm to have a generation.
	spreadSlack  = 2
	spreadMemory = time.Minute
	maxSpread    = 4096
)

// spread is what a seed has lately given out. Askers cannot see that, and left to
// themselves would take some generations twice before others once. The swarm would
// then be short of a whole copy long after the seed had sent one's worth.
type spread struct {
	given map[generation.Key]*portion
	since time.Time
}

type portion struct {
	symbols  int
	deferred map[*peer]bool
}

// defers reports whether to send a peer to its neighbours, which a seed does once
// for each generation that it has given out in full. Otherwise it counts the request.
func (d *spread) defers(now time.Time, p *peer, s start) bool {
	if now.Sub(d.since) > spreadMemory || len(d.given) == maxSpread {
		d.given = map[generation.Key]*portion{}
		d.since = now
	}
	given := d.given[s.key]
	if given == nil {
		given = &portion{deferred: map[*peer]bool{}}
		d.given[s.key] = given
	}
	if given.symbols >= s.generation.K()+spreadSlack && !given.deferred[p] {
		given.deferred[p] = true
		return true
	}
	given.symbols += s.count
	return false
}
