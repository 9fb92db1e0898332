package exchange

import (
	"time"

	"github.com/sattorrent/sattorrent/internal/generation"
)

const (
	// Once a seed has given out spreadSlack more combinations of a generation than
	// that has source symbols, it assumes that the swarm has the generation.
	spreadSlack  = 2
	spreadMemory = time.Minute
	maxSpread    = 4096
)

// spread is what a seed has lately given out. Askers cannot see that, and left to
// themselves would take some generations twice before others once. The swarm would
// then be short of a whole copy long after the seed had sent one's worth.
type spread struct {
	given map[generation.Key]*givenOut
	since time.Time
}

// givenOut is what a seed has given of one generation.
type givenOut struct {
	symbols  int
	deferred map[*peer]bool // the peers that it has sent to their neighbours
}

// defers reports whether to send a peer to its neighbours, which a seed does once
// for each generation that it has given out in full. Otherwise it counts the request.
func (d *spread) defers(now time.Time, p *peer, s start) bool {
	if now.Sub(d.since) > spreadMemory || len(d.given) == maxSpread {
		d.given = map[generation.Key]*givenOut{}
		d.since = now
	}
	given := d.given[s.key]
	if given == nil {
		given = &givenOut{deferred: map[*peer]bool{}}
		d.given[s.key] = given
	}
	if given.symbols >= s.generation.K()+spreadSlack && !given.deferred[p] {
		given.deferred[p] = true
		return true
	}
	given.symbols += s.count
	return false
}
