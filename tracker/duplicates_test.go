package tracker

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// at announces peer n from an address and a port. The tracker's own address is 10.0.0.1 or fd00::1.
func (f fixture) at(n byte, address string, change func(*announce.Request, *Caller)) announce.Response {
	addr := netip.MustParseAddrPort(address)
	r := f.request(n)
	r.Port = addr.Port()
	r.Dish = false
	r.Location = ""
	caller := Caller{Remote: addr.Addr(), Local: netip.MustParseAddr("10.0.0.1")}
	if addr.Addr().Is6() {
		caller.Local = netip.MustParseAddr("fd00::1")
	}
	if change != nil {
		change(&r, &caller)
	}
	return must.Get(f.Announce(r, caller))
}

func listed(r announce.Response) string {
	var addrs []string
	for _, p := range r.Peers {
		addrs = append(addrs, p.Addr.String())
	}
	slices.Sort(addrs)
	return fmt.Sprint(addrs)
}

func TestARestartedClientIsOnePeerAndCannotRemoveAnother(t *testing.T) {
	f := open(t, t.TempDir(), false)
	const address, want = "10.0.0.5:1000", "[10.0.0.1:6970 10.0.0.5:1000]"
	f.at(1, address, nil)
	f.at(2, address, func(r *announce.Request, _ *Caller) { r.Left = 0 })
	got := f.at(9, "10.0.0.9:1000", nil)
	if listed(got) != want || got.Peers[1].ID != f.request(2).PeerID || got.Seeds != 2 || got.Leechers != 1 {
		t.Errorf("after a restart as a seed: %+v", got)
	}
	if n := f.Status(0).Peers; n != 2 {
		t.Errorf("the status counts %d peers", n)
	}
	f.at(2, address, func(r *announce.Request, _ *Caller) { r.Event = announce.Stopped })
	got = f.at(9, "10.0.0.9:1000", nil)
	if listed(got) != want || got.Peers[1].ID != f.request(1).PeerID || got.Seeds != 1 || got.Leechers != 2 {
		t.Errorf("after another at its address has stopped: %+v", got)
	}
}

func TestAListHoldsOnlyAddressesThatTheCallerCanUse(t *testing.T) {
	f := open(t, t.TempDir(), false)
	for n, address := range []string{
		"127.0.0.2:1", "[::1]:1", "169.254.0.2:1", "[fe80::2]:1", "10.0.0.2:0", "10.0.0.2:1", "[fd00::2]:1",
		"10.0.0.1:6970", "10.0.0.9:1", "[fd00::9]:1",
	} {
		f.at(byte(10+n), address, nil)
	}
	udp := func(_ *announce.Request, c *Caller) { c.UDP = true }
	proxied := func(_ *announce.Request, c *Caller) { c.Local = host(1) }
	for _, c := range []struct {
		address string
		change  func(*announce.Request, *Caller)
		want    string
	}{
		{"[fd00::9]:1", udp, "[[fd00::1]:6970 [fd00::2]:1]"},
		{"10.0.0.9:1", udp, "[10.0.0.1:6970 10.0.0.2:1]"},
		{"10.0.0.9:1", nil, "[10.0.0.1:6970 10.0.0.2:1 [fd00::2]:1]"},
		{"10.0.0.9:1", proxied, "[10.0.0.1:6970 10.0.0.2:1 [fd00::2]:1]"}, // the first is a peer's, not the seed's
		{"169.254.0.9:1", udp, "[10.0.0.1:6970 10.0.0.2:1 10.0.0.9:1 169.254.0.2:1]"},
		{"10.0.0.1:1", udp, "[10.0.0.1:6970 10.0.0.2:1 10.0.0.9:1 127.0.0.2:1 169.254.0.2:1]"},
	} {
		if got := listed(f.at(9, c.address, c.change)); got != c.want {
			t.Errorf("%s is given %s, want %s", c.address, got, c.want)
		}
	}
}

func TestCountsFollowTheLatestEntryAtEachAddress(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	now := time.Now()
	s := new(swarm)
	for step := range 20_000 {
		now = now.Add(time.Second)
		p := store.Peer{ID: announce.PeerID{byte(random.IntN(200))}}
		p.Flags = []store.Flags{0, store.Seed, store.Paused}[random.IntN(3)]
		p.See(now, netip.AddrPortFrom(host(byte(random.IntN(40))), uint16(random.IntN(3))))
		// The swarm grows and shrinks, so that it gets an index and loses it.
		leaving := random.IntN(10) < 1+8*(step/1000%2)
		i := s.find(p.ID)
		if !leaving {
			s.set(i, &p)
		} else if i >= 0 {
			s.delete(i)
		}
		var want tally
		latest := map[netip.AddrPort]store.Peer{}
		for _, p := range s.peers {
			if addr := p.AnyAddr(); addr.Port() == 0 {
				want = want.plus(tallyOf(&p))
			} else if other := latest[addr]; p.Seen().After(other.Seen()) {
				latest[addr] = p
			}
		}
		for _, p := range latest {
			want = want.plus(tallyOf(&p))
		}
		if c := s.counts(); (tally{c.Seeds + c.Leechers, c.Seeds, c.Downloaders}) != want {
			t.Fatalf("step %d: %+v, want %+v", step, c, want)
		}
	}
}
