// Package roster decides what a beam says about a swarm's peers. It sends their changes at once, and a snapshot of all
// of them again and again, within a budget of bytes. It is pure, and imports only wire and the leaves.
//
// Start at [Roster.Round], which returns the frames to send. One pass of the snapshot over all the peers is a lap.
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
	// repeats is how many rounds carry each change, so that a lost frame delays a listener by one round and not by a
	// whole lap.
	repeats = 3
	// lapTime is how long a lap takes, if the budget allows.
	lapTime = 3 * time.Second
	// The snapshot gets 1/snapshotShare of the budget before the changes get any.
	snapshotShare = 4
	// shortSet is the number of pieces up to which a whole bitfield is as cheap to send as a change to it.
	shortSet = 128
)

// Roster lists the peers of one swarm on one beam. It is not safe for concurrent use.
type Roster struct {
	stream     wire.Stream
	symbolSize int
	members    []*Member
	changed    []*Member // those with a change to send, the longest waiting first
	addresses  addresses

	lap    uint64
	cursor int     // the next member in the snapshot
	due    float64 // how many members the snapshot should send now to keep to lapTime
}

// New returns an empty roster.
func New(stream wire.Stream, symbolSize int) *Roster {
	r := &Roster{stream: stream, symbolSize: symbolSize}
	r.addresses.holders = map[netip.AddrPort]*Member{}
	return r
}

// Member is one peer on a roster.
type Member struct {
	roster *Roster
	index  int        // in roster.members
	entry  wire.Entry // all that is known about it

	rounds      int            // how many more rounds must carry its change
	wholeRounds int            // how many of those must carry its whole entry
	gained      [repeats][]int // the pieces gained before this round, and before each of the last ones
}

// Add lists a peer. The caller must then call the member's Describe.
func (r *Roster) Add(id [20]byte) *Member {
	m := &Member{roster: r, index: len(r.members), entry: wire.Entry{Tag: wire.TagOf(id)}}
	r.members = append(r.members, m)
	return m
}

// Describe sets what the peer's announce has said: its address, its place, and whether it is a seed.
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
	m.markChanged(true)
}

// Report sets the pieces that the peer has, and says which of them are new since its last report. With full, it may
// also have lost some. The roster does not copy have, and reads it later.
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
		m.markChanged(full)
	}
}

// Remove takes the peer off the roster.
func (m *Member) Remove() {
	r := m.roster
	last := len(r.members) - 1
	moved := r.members[last]
	moved.index = m.index
	r.members[m.index] = moved
	r.members[last] = nil
	r.members = r.members[:last]

	r.addresses.release(m)
	m.entry = wire.Entry{Tag: m.entry.Tag, News: wire.Gone}
	// Listeners also forget a peer that snapshots leave out, so a flood of departures need not be sent.
	if len(r.changed) <= 2*len(r.members)+shortSet {
		m.markChanged(true)
	}
}

// markChanged queues the member for the next rounds. With whole, they carry its whole entry, and not only its pieces.
func (m *Member) markChanged(whole bool) {
	if m.rounds == 0 {
		m.roster.changed = append(m.roster.changed, m)
	}
	m.rounds = repeats
	if whole {
		m.wholeRounds = repeats
	}
}

// nextChange returns the member's entry for this round, and counts the round.
func (m *Member) nextChange() wire.Entry {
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

// Round returns the frames to send now, and their bytes on the wire. Elapsed is the time since the last round. The
// bytes exceed the budget by one peer's entry at most.
func (r *Roster) Round(elapsed time.Duration, budget int) ([]wire.Roster, int) {
	members := float64(len(r.members))
	r.due = min(r.due+members*elapsed.Seconds()/lapTime.Seconds(), members)
	// With no change to share a frame with, the snapshot waits until it is worth a frame of its own.
	if len(r.changed) == 0 && r.due < min(members, shortSet)/2 {
		return nil, 0
	}

	p := packer{Roster: r}
	r.packSnapshot(&p, budget/snapshotShare)
	r.packChanges(&p, budget)
	r.packSnapshot(&p, budget)
	return p.frames, p.bytes
}

// packChanges adds each changed member once, until the packer holds budget bytes.
func (r *Roster) packChanges(p *packer, budget int) {
	for range len(r.changed) {
		if p.bytes >= budget {
			return
		}
		m := r.changed[0]
		r.changed = r.changed[1:]
		p.add(r.addresses.filter(m, m.nextChange()))
		if m.rounds > 0 {
			r.changed = append(r.changed, m)
		}
	}
}

// packSnapshot adds the members that are due in the snapshot, until the packer holds budget bytes.
func (r *Roster) packSnapshot(p *packer, budget int) {
	for r.due >= 1 && p.bytes < budget {
		if r.cursor >= len(r.members) {
			r.cursor = 0
			r.lap++
		}
		m := r.members[r.cursor]
		p.add(r.addresses.filter(m, m.entry))
		r.cursor++
		r.due--
	}
}

// Rest replaces Round while nobody listens. It drops the changes, since a whole snapshot will serve whoever comes.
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
	room   int // the bytes left in the last frame
	bytes  int // of all the frames, on the wire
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
