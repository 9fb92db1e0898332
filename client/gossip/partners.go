package gossip

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// A download seeks partners until it has maxPartners. Where it knows its place
	// it seeks distant ones only until it has minDistant of them, or minPartners in all.
	maxPartners = 30
	minPartners = 8
	minDistant  = 2

	dialsPerRound = 4
	connectTime   = 5 * time.Second // for which a dial counts as a partner
	redialTime    = 30 * time.Second
	// maxCandidates bounds the near peers that are compared in a round, and the others too.
	maxCandidates = 256
)

// candidate is a peer that may be dialled.
type candidate struct {
	*member
	near   bool
	useful int // how many wanted pieces it holds
}

// Partners returns peers to connect to, for a download that has so many connected already. Near peers come first,
// and of equals those that hold most of what it wants. A download that has stalled accepts any.
func (g *Gossip) Partners(
	now time.Time, wanted bitfield.Bitfield, connected int, stalled bool,
) (addrs []netip.AddrPort) {
	g.mu.Lock()
	defer g.mu.Unlock()
	enough := connected >= maxPartners && !stalled
	if !g.sky.Hearing || wanted.Count() == 0 || enough {
		return nil
	}

	// Count the partners that there are, and those that are being dialled.
	met := map[wire.Tag]bool{g.self: true}
	distant := 0
	for s := range g.sessions {
		met[s.tag] = true
		if !g.place.Near(s.theirs.place) {
			distant++
		}
	}
	for tag, m := range g.members {
		if !met[tag] && now.Sub(m.dialled) < connectTime {
			connected++
			if !g.place.Near(m.place) {
				distant++
			}
		}
	}

	for _, c := range g.candidatesLocked(now, wanted, met) {
		needy := stalled || connected+len(addrs) < minPartners
		welcome := c.useful > 0 && (c.near || !g.place.Known() || distant < minDistant)
		if len(addrs) < dialsPerRound && (needy || welcome) {
			addrs = append(addrs, c.addr)
			c.dialled = now
			if !c.near {
				distant++
			}
		}
	}
	return addrs
}

// Stranger returns the index of the first address that is not that of a dish which reports to this sky, or -1.
func (g *Gossip) Stranger(addrs []netip.AddrPort) int {
	g.mu.Lock()
	defer g.mu.Unlock()
	dishes := make(map[netip.AddrPort]bool, len(g.members))
	for _, m := range g.members {
		if m.reports && g.sky.Hearing {
			dishes[m.addr] = true
		}
	}
	return slices.IndexFunc(addrs, func(addr netip.AddrPort) bool { return !dishes[addr] })
}

// candidatesLocked returns the peers that may be dialled, the best first.
// It leaves out the peers that are known to hold nothing that is wanted.
func (g *Gossip) candidatesLocked(now time.Time, wanted bitfield.Bitfield, met map[wire.Tag]bool) (all []candidate) {
	compared := map[bool]int{}
	for tag, m := range g.members {
		c := candidate{member: m, near: g.place.Near(m.place)}
		mayDial := !met[tag] && m.addr.Port() != 0 && now.Sub(m.dialled) >= redialTime
		if !mayDial || compared[c.near] == maxCandidates {
			continue
		}
		compared[c.near]++
		c.useful = m.pieces.CountAmong(0, wanted)
		if m.seed {
			c.useful = wanted.Count()
		}
		if c.useful > 0 || !m.reports {
			all = append(all, c)
		}
	}
	slices.SortFunc(all, func(a, b candidate) int {
		switch {
		case a.near == b.near:
			return b.useful - a.useful
		case a.near:
			return -1
		}
		return 1
	})
	return all
}
