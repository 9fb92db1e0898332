package roster

import (
	"fmt"
	"maps"
	"net/netip"
	"testing"

	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

func TestARosterListsEachAddressOnceAndOnlyIfAllCanUseIt(t *testing.T) {
	r := New(2, 1408)
	names := map[wire.Tag]string{}
	add := func(name, address string) *Member {
		var id [20]byte
		copy(id[:], name)
		names[wire.TagOf(id)] = name
		m := r.Add(id)
		m.Describe(netip.MustParseAddrPort(address), place.Place{}, false)
		return m
	}
	expect := func(want map[string]string) {
		t.Helper()
		got := map[string]string{}
		frames, _ := r.Round(lapTime, 1<<20)
		for _, frame := range frames {
			for _, e := range frame.Entries {
				if e.Addr.IsValid() {
					got[names[e.Tag]] = fmt.Sprint(e.Addr)
				}
			}
		}
		if !maps.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	add("local", "127.0.0.1:1")
	expect(map[string]string{"local": "127.0.0.1:1"})
	add("link", "169.254.0.1:1")
	add("portless", "10.0.0.2:0")
	add("first", "10.0.0.1:1")
	second := add("second", "10.0.0.1:1")
	expect(map[string]string{"second": "10.0.0.1:1"})
	second.Remove()
	expect(map[string]string{"first": "10.0.0.1:1"})
}
