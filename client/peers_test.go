package client

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client/gossip"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

func TestACrowdUnderTheSkyDoesNotAllMeet(t *testing.T) {
	for name, c := range map[string]struct {
		wanting, flowing bool
		stock, want      int // the peers that have no dish; the dials in 12 s
	}{
		"with no sky":         {wanting: true, want: 100},
		"served by the sky":   {flowing: true, want: standbyPeers},
		"when the sky fails":  {wanting: true, flowing: true, want: 24 * standbyPeers},
		"beside a stock peer": {flowing: true, stock: 1, want: standbyPeers + 1},
	} {
		f := fetch{Download: &Download{gossip: gossip.New([20]byte{}, 1, false)}, link: &skyLink{flowing: c.flowing}}
		var roster wire.Roster
		for i := range 100 {
			addr := netip.AddrPortFrom(netip.IPv6Loopback(), uint16(1+i))
			f.undialled = append(f.undialled, addr)
			if i < 100-c.stock {
				roster.Entries = append(roster.Entries, wire.Entry{Tag: wire.Tag{byte(i)}, News: wire.Holds, Addr: addr})
			}
		}
		now := time.Now()
		dials := 0
		f.gossip.Hear(1, roster)
		f.gossip.Steer(now, gossip.Sky{Hearing: true}, bitfield.New(1))
		f.wanting = c.wanting
		for range 12 * time.Second / steerInterval {
			from, to := f.due(now, dials)
			f.undialled, dials, now = slices.Delete(f.undialled, from, to), dials+to-from, now.Add(steerInterval)
		}
		if dials != c.want {
			t.Errorf("%s: %d dials, want %d", name, dials, c.want)
		}
	}
}
