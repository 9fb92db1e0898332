// Package roster decides what a beam says of a swarm's peers: their changes at
// once, and a snapshot of them all again and again, within a budget. It is pure,
// and imports only wire and the leaves.
package roster

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// repeats is how many rounds carry each change, so that a lost frame costs a
	// listener one round and not one lap.
	repeats = 3
	// lapTime is how long a snapshot takes, where the budget allows.
	lapTime = 3 * time.Second
	// Changes leave the snapshot one part in snapshotShare of the budget.
	snapshotShare = 4
	// shortSet is the length up to which a whole set is as cheap as a change to it.
	shortSet = 128
)

// Roster is one swarm's. It is not safe for concurrent use.
type Roster struct {
	stream     wire.Stream
	symbolSize int
	members    []*Member
	changed    []*Member // with news to send, the longest waiting first
	addresses  addresses

	lap    uint64
	cursor int     // the next member in the snapshot
	due    float64 // members that the snapshot is behind by
}

// New returns an empty roster.
func New(stream wire.Stream, symbolSize int) *Roster {
	r := &Roster{stream: stream, symbolSize: symbolSize}
	r.addresses.holders = map[netip.AddrPort]*Member{}
	return r
}

// Member is one peer.
type Member struct {
	roster *Roster
	index  int
	entry  wire.Entry // all that is known of it

	rounds      int // that are still to carry its news
	wholeRounds int // of those, the ones that are to carry everything
	gained      [repeats][]int
}

// Add lists a peer, of which Describe must then be told.
func (r *Roster) Add(id [20]byte) *Member {
	m := &Member{roster: r, index: len(r.members), entry: wire.Entry{Tag: wire.TagOf(id)}}
	r.members = append(r.members, m)
	return m
}

// Describe takes what an announce says.
func (m *Member) Describe(addr netip.AddrPort, at place.Place, seed bool) {
	e := &m.entry
	changed := e.Addr != addr || e.Place != at || seed != (e.News == wire.Seed)
	m.roster.addresses.release(m)
	e.Addr = addr
	e.Place = at
	m.roster.addresses.claim(m)
	if !changed {
		return
	}
	if seed {
		e.News = wire.Seed
		e.Pieces = bitfield.Bitfield{}
	} else if e.News == wire.Seed {
		e.News = wire.Unreported
	}
	m.touch(true)
}

// Report takes the peer's pieces, and those that are new since it last reported
// them. With full, some may also be gone. The roster keeps have, and reads it later.
func (m *Member) Report(have, gained bitfield.Bitfield, full bool) {
	full = full || m.entry.News != wire.Holds
	m.entry.News = wire.Holds
	m.entry.Pieces = have
	if !full {
		m.gained[0] = slices.AppendSeq(m.gained[0], gained.All())
	}
	// A backlog of changes must not outgrow the set itself.
	if len(m.gained[0]) > have.Len()/8 {
		m.gained[0] = nil
		full = true
	}
	if full || len(m.gained[0]) > 0 {
		m.touch(full)
	}
}

// Remove takes the peer off the roster.
func (m *Member) Remove() {
	r := m.roster
	last := len(r.members) - 1
	r.members[m.index], r.members[last].index = r.members[last], m.index
	r.members[last], r.members = nil, r.members[:last]
	r.addresses.release(m)
	m.entry = wire.Entry{Tag: m.entry.Tag, News: wire.Gone}
	// Listeners also forget a peer that snapshots leave out, so a flood of departures need not be told.
	if len(r.changed) <= 2*len(r.members)+shortSet {
		m.touch(true)
	}
}

func (m *Member) touch(whole bool) {
	if m.rounds == 0 {
		m.roster.changed = append(m.roster.changed, m)
	}
	m.rounds = repeats
	if whole {
		m.wholeRounds = repeats
	}
}

// news returns the member's entry for this round.
func (m *Member) news() wire.Entry {
	e := m.entry
	gained := slices.Concat(m.gained[:]...)
	if m.wholeRounds == 0 && e.News == wire.Holds {
		e.Addr = netip.AddrPort{}
		e.Place = place.Place{}
		if e.Pieces.Len() > shortSet && len(gained) > 0 {
			e.News = wire.Gained
			e.First = slices.Min(gained)
			e.Pieces = bitfield.New(slices.Max(gained) - e.First + 1)
			for _, piece := range gained {
				e.Pieces.Set(piece - e.First)
			}
		}
	}
	copy(m.gained[1:], m.gained[:])
	m.gained[0] = nil
	m.rounds--
	m.wholeRounds = max(0, m.wholeRounds-1)
	return e
}

// Round returns the frames for a round that follows the last by elapsed, and their
// bytes on the wire. It overdraws the budget by one peer's entry at most.
func (r *Roster) Round(elapsed time.Duration, budget int) ([]wire.Roster, int) {
	p := packer{Roster: r}
	members := float64(len(r.members))
	r.due = min(r.due+members*elapsed.Seconds()/lapTime.Seconds(), members)
	// A snapshot with nothing to ride along with waits until it is worth a frame.
	if len(r.changed) == 0 && r.due < min(members, shortSet)/2 {
		return nil, 0
	}
	r.snapshot(&p, budget/snapshotShare)
	for n := len(r.changed); n > 0 && p.bytes < budget; n-- {
		m := r.changed[0]
		r.changed = r.changed[1:]
		p.add(r.addresses.screen(m, m.news()))
		if m.rounds > 0 {
			r.changed = append(r.changed, m)
		}
	}
	r.snapshot(&p, budget)
	return p.frames, p.bytes
}

func (r *Roster) snapshot(p *packer, budget int) {
	for ; r.due >= 1 && p.bytes < budget; r.due-- {
		if r.cursor >= len(r.members) {
			r.cursor = 0
			r.lap++
		}
		m := r.members[r.cursor]
		p.add(r.addresses.screen(m, m.entry))
		r.cursor++
	}
}

// Rest forgets the news while nobody listens. A snapshot will serve whoever comes.
func (r *Roster) Rest() {
	for _, m := range r.changed {
		m.rounds = 0
		m.wholeRounds = 0
		m.gained = [repeats][]int{}
	}
	r.changed = nil
	r.due = float64(len(r.members))
}

// packer fills frames with entries.
type packer struct {
	*Roster
	frames []wire.Roster
	room   int
	bytes  int
}

func (p *packer) add(whole wire.Entry) {
	for _, e := range whole.Split(p.symbolSize) {
		size := len(e.Append(nil))
		if size > p.room {
			frame := wire.Roster{Stream: p.stream, Lap: p.lap}
			p.frames = append(p.frames, frame)
			p.room = wire.RosterRoom(p.symbolSize)
			p.bytes += wire.Size(frame)
		}
		last := &p.frames[len(p.frames)-1]
		last.Entries = append(last.Entries, e)
		p.room -= size
		p.bytes += size
	}
}
