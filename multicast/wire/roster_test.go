package wire

import (
	"math/rand/v2"
	"net/netip"
	"reflect"
	"testing"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/place"
)

func TestRostersRoundTripAndCutOnesAreRefused(t *testing.T) {
	want := Roster{Stream: 7, Lap: 300, Entries: []Entry{
		{
			Tag:    Tag{1},
			News:   Holds,
			Addr:   netip.MustParseAddrPort("10.0.0.1:6881"),
			Place:  place.Place{Site: 5, AS: 1<<32 - 1},
			Pieces: bitfield.Of(80, 3),
		},
		{Tag: Tag{2}, News: Gained, First: 900, Pieces: bitfield.Of(2, 0, 1)},
		{Tag: Tag{3}, News: Seed, Addr: netip.MustParseAddrPort("[2001:db8::1]:1")},
		{Tag: Tag{4}, News: Gone},
	}}
	body := want.Append(nil)
	if got, err := ParseRoster(body); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%+v, %v", got, err)
	}
	for n := range body {
		if _, err := ParseRoster(body[:n]); err == nil {
			t.Errorf("the first %d bytes pass", n)
		}
	}
}

func TestALongEntryIsSplitToFitFrames(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	e := Entry{
		News:   Holds,
		Addr:   netip.MustParseAddrPort("[2001:db8::1]:1"),
		Place:  place.Place{Site: 1<<32 - 1, AS: 1<<32 - 1},
		Pieces: bitfield.New(50_000),
	}
	for range 20_000 {
		e.Pieces.Set(random.IntN(50_000))
	}
	for _, size := range []int{SymbolSize(MinMTU), SymbolSize(1500)} {
		joined := bitfield.New(50_000)
		for _, part := range e.Split(size) {
			n := len(Append(nil, 1, Roster{Lap: 1<<64 - 1, Entries: []Entry{part}}, key(1)))
			if n > MaxFrame(size) || len(part.Append(nil)) > RosterRoom(size) {
				t.Fatalf("a frame of %d bytes, for symbols of %d", n, size)
			}
			for piece := range part.Pieces.All() {
				joined.Set(part.First + piece)
			}
		}
		if !joined.Equal(e.Pieces) {
			t.Error("the parts do not add up")
		}
	}
}
