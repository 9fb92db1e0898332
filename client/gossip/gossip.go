// Package gossip learns a swarm from the sky's rosters, so that peers need not
// tell one another on the ground. It imports the client's swarm, wire and the leaves.
package gossip

import (
	"slices"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// echoTime is how long the sky may take to repeat a piece of ours, beyond the
// wait between reports. After that, peers are told directly.
const echoTime = 2 * time.Second

// Gossip is one download's view of its swarm, and its dealings with the peers
// that share it. It is safe for concurrent use.
type Gossip struct {
	self wire.Tag

	mu sync.Mutex
	view
	sessions map[*session]bool
	sky      Sky
	place    place.Place
	whole    bool

	echoed   bool              // the sky keeps up with our pieces
	awaited  bitfield.Bitfield // what it is yet to repeat
	awaiting time.Time
}

// New returns a gossip that has heard nothing.
func New(self [20]byte, pieces int, whole bool) *Gossip {
	return &Gossip{self: wire.TagOf(self), view: newView(pieces), sessions: map[*session]bool{}, whole: whole}
}

// Sky is how a download stands with a beam.
type Sky struct {
	Stream  wire.Stream
	Hearing bool
	Gap     time.Duration // the least wait between two reports
}

// SetPlace takes our place, as a tracker sees it.
func (g *Gossip) SetPlace(at place.Place) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.place = at
	for s := range g.sessions {
		s.settle()
	}
}

// Hear takes a roster that is signed and newer than the last.
func (g *Gossip) Hear(seq wire.Seq, r wire.Roster) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.begin(r.Stream, seq.Epoch(), r.Lap)
	for _, e := range r.Entries {
		g.take(e, e.Tag == g.self)
	}
	for s := range g.sessions {
		for _, e := range r.Entries {
			if e.Tag == s.tag && e.News == wire.Seed {
				s.link.Learn(0, g.all)
			} else if e.Tag == s.tag {
				s.link.Learn(e.First, e.Pieces)
			}
		}
	}
}

// Steer lets time pass, and settles with each peer whether haves are needed.
// Call it about ten times a second.
func (g *Gossip) Steer(now time.Time, sky Sky, have bitfield.Bitfield) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if sky.Stream != g.stream {
		sky.Hearing = false
	}
	// Hearing our own pieces come back proves the whole path: our reports, the
	// tracker, the uplink and our dish.
	self := g.members[g.self]
	if self != nil && self.pieces.CountAmong(0, g.awaited) == g.awaited.Count() {
		g.awaited = have
		g.awaiting = now
	}
	g.sky, g.echoed = sky, sky.Hearing && self != nil && self.reports && now.Sub(g.awaiting) < echoTime+sky.Gap
	for s := range g.sessions {
		s.settle()
	}
}

// Complete tells the peers that we hold everything, which settles every have that was withheld.
func (g *Gossip) Complete() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.whole, g.view = true, newView(g.all.Len())
	for s := range g.sessions {
		s.settle()
	}
}

// Live reports whether the sky is keeping us listed and informed.
func (g *Gossip) Live() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.echoed && !g.whole
}

// Holders returns, for each piece, how many peers of the whole swarm hold it,
// seeds aside. It is nil without the sky.
func (g *Gossip) Holders() []int32 {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.sky.Hearing {
		return nil
	}
	return slices.Clone(g.holders)
}
