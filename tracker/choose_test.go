package tracker

import (
	"fmt"
	"testing"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/must"
)

// from announces peer n, a stock one, from a place, and returns the peers that it is given but for the seed.
func (f fixture) from(n int, location string) []announce.Peer {
	r := f.request(byte(n))
	r.Location = location
	r.Dish = false
	return must.Get(f.Announce(r, from(byte(n)))).Peers[1:]
}

func TestNearPeersComeFirstWithAFewDistantOnes(t *testing.T) {
	f := open(t, t.TempDir(), false)
	where := func(n int) string { return fmt.Sprintf("AS%d/site %d", 1+n%4, n%8) }
	for n := range 80 {
		f.from(n, where(n))
	}
	var order string
	for _, p := range f.from(0, where(0)) {
		switch n := p.ID[0]; {
		case n%8 == 0:
			order += "s"
		case n%4 == 0:
			order += "a"
		default:
			order += "d"
		}
	}
	if want := "sssssssss" + "aaaaaaaaaa" + "dd"; order != want {
		t.Errorf("got %s, want %s: its site, its system, distant", order, want)
	}
	lone := len(f.from(100, "AS9"))
	placeless := len(f.from(101, ""))
	if lone != defaultNumWant-1 || placeless != lone {
		t.Errorf("a peer with no neighbours gets %d, and one with no place %d", lone, placeless)
	}
}

func TestPlacesNeverSplitASwarm(t *testing.T) {
	// One system after another, and each too large for a peer list.
	f := open(t, t.TempDir(), false)
	group := map[byte]byte{}
	find := func(n byte) byte {
		for group[n] != n {
			n = group[n]
		}
		return n
	}
	for n := range byte(240) {
		group[n] = n
		for _, p := range f.from(int(n), fmt.Sprint("AS", 1+n/80)) {
			group[find(n)] = find(p.ID[0])
		}
	}
	for n := range byte(240) {
		if find(n) != find(0) {
			t.Fatalf("peer %d cannot reach peer 0", n)
		}
	}
	for n := range byte(240) {
		r := f.request(n)
		r.Event = announce.Stopped
		must.Get(f.Announce(r, from(n)))
	}
	if f.swarms[f.torrent.InfoHash].index != nil {
		t.Error("the index is left behind")
	}
}
