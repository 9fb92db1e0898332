package gossip

import (
	"net/netip"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// maxViewBytes bounds the view. Peers past it are dealt with as if there were no sky.
	maxViewBytes = 16 << 20
	memberBytes  = 160
	// A peer that lapLimit snapshots in a row have left out has gone.
	lapLimit = 5
)

// view is what the rosters have said of a swarm.
type view struct {
	all     bitfield.Bitfield // every piece of the torrent
	stream  wire.Stream
	epoch   uint32
	lap     uint64 // the number of the snapshot that the rosters are sending
	members map[wire.Tag]*member
	holders []int32 // for each piece, how many members hold it, seeds aside
}

// member is a peer that the rosters list.
type member struct {
	addr    netip.AddrPort
	place   place.Place
	seed    bool
	reports bool              // it reports to the tracker, so pieces is kept up to date
	pieces  bitfield.Bitfield // of length zero unless it reports
	lap     uint64            // the last snapshot that listed it
	dialled time.Time         // when Partners last chose it
}

func newView(pieces int) view {
	return view{all: bitfield.Full(pieces), members: map[wire.Tag]*member{}, holders: make([]int32, pieces)}
}

// applyHeader drops the members that have gone. What another tracker said, or this one before it restarted, is void.
func (v *view) applyHeader(stream wire.Stream, epoch uint32, lap uint64) {
	if stream != v.stream || epoch != v.epoch {
		clear(v.members)
		clear(v.holders)
	} else if lap != v.lap {
		for tag, m := range v.members {
			if lap-m.lap > lapLimit {
				v.remove(tag, m)
			}
		}
	}
	v.stream = stream
	v.epoch = epoch
	v.lap = lap
}

// applyEntry updates the member that an entry is about. A new one is added if there is room, or if always is set.
func (v *view) applyEntry(e wire.Entry, always bool) {
	m := v.members[e.Tag]
	full := len(v.members)*(memberBytes+v.all.Len()/8) >= maxViewBytes
	switch {
	case e.News == wire.Gone:
		if m != nil {
			v.remove(e.Tag, m)
		}
		return
	case m == nil && full && !always:
		return
	case m == nil:
		m = new(member)
		v.members[e.Tag] = m
	}
	m.lap = v.lap
	if e.Addr.IsValid() {
		m.addr = e.Addr
		m.place = e.Place
	}
	m.seed = e.News == wire.Seed
	m.reports = e.News == wire.Holds || e.News == wire.Gained
	if m.reports {
		v.applyPieces(m, e)
	} else {
		v.forgetPieces(m)
	}
}

// applyPieces updates a member's pieces, and the counts of holders with them.
func (v *view) applyPieces(m *member, e wire.Entry) {
	if m.pieces.Len() == 0 {
		m.pieces = bitfield.New(v.all.Len())
	}
	// Most entries repeat what is known, so only the differences are visited.
	said := e.Pieces
	if room := max(0, v.all.Len()-e.First); said.Len() > room {
		said = said.Slice(0, room)
	}
	known := m.pieces.Slice(e.First, e.First+said.Len())
	for i := range said.Without(known) {
		m.pieces.Set(e.First + i)
		v.holders[e.First+i]++
	}
	if e.News == wire.Holds {
		for i := range known.Without(said) {
			m.pieces.Clear(e.First + i)
			v.holders[e.First+i]--
		}
	}
}

func (v *view) forgetPieces(m *member) {
	for piece := range m.pieces.All() {
		v.holders[piece]--
	}
	m.pieces = bitfield.Bitfield{}
}

func (v *view) remove(tag wire.Tag, m *member) {
	v.forgetPieces(m)
	delete(v.members, tag)
}
