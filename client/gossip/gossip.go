// Package gossip learns a swarm from the sky's rosters, so that peers need not
// tell one another on the ground. While two peers both hear the rosters, they send each other no "have" messages.
//
// Start with [Gossip.Hear], which applies a roster to the view of the swarm (view.go). session.go agrees with each peer
// on whether haves are needed, and partners.go chooses the peers to connect to.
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
	self wire.Tag // our name in the rosters

	mu sync.Mutex
	view
	sessions map[*session]bool
	sky      Sky
	place    place.Place
	whole    bool // we hold every piece

	echoed       bool              // the rosters keep up with our own pieces
	awaited      bitfield.Bitfield // our pieces that the rosters are yet to show
	awaitedSince time.Time
}

// New returns a gossip that has heard nothing.
func New(self [20]byte, pieces int, whole bool) *Gossip {
	return &Gossip{self: wire.TagOf(self), view: newView(pieces), sessions: map[*session]bool{}, whole: whole}
}

// Sky says which stream a download follows, and whether it hears it.
type Sky struct {
	Stream  wire.Stream
	Hearing bool
	Gap     time.Duration // the least wait between two reports
}

// SetPlace sets where we are, as a tracker sees it. That decides which peers are near.
func (g *Gossip) SetPlace(at place.Place) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.place = at
	for s := range g.sessions {
		s.updateLocked()
	}
}

// Hear applies a roster, which must be signed and newer than the last.
// It tells each connection of the pieces that its peer is said to hold.
func (g *Gossip) Hear(seq wire.Seq, r wire.Roster) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.applyHeader(r.Stream, seq.Epoch(), r.Lap)
	for _, e := range r.Entries {
		g.applyEntry(e, e.Tag == g.self)
	}
	for s := range g.sessions {
		for _, e := range r.Entries {
			if e.Tag != s.tag {
				continue
			}
			if e.News == wire.Seed {
				s.link.Learn(0, g.all)
			} else {
				s.link.Learn(e.First, e.Pieces)
			}
		}
	}
}

// Steer lets time pass, and decides for each peer whether haves are needed.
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
		g.awaitedSince = now
	}
	listed := self != nil && self.reports
	g.echoed = sky.Hearing && listed && now.Sub(g.awaitedSince) < echoTime+sky.Gap
	g.sky = sky

	for s := range g.sessions {
		s.updateLocked()
	}
}

// Complete tells the peers that we hold everything, which stands in for every have that was withheld.
func (g *Gossip) Complete() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.whole = true
	g.view = newView(g.all.Len()) // a seed has no use for it
	for s := range g.sessions {
		s.updateLocked()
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
