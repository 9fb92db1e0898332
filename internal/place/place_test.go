package place

import (
	"encoding/binary"
	"testing"

	"github.com/sattorrent/sattorrent/internal/cursor"
)

func TestALocationReadsTheSameHoweverItIsTyped(t *testing.T) {
	want := Parse("Café North/AS64500")
	if want.AS != 64500 || want.Site == 0 || want.Site == Parse("Café South").Site {
		t.Fatalf("got %+v", want)
	}
	for _, text := range []string{" CAFE\u0301   north / as 64500", "ASN64500/café north/"} {
		if got := Parse(text); got != want {
			t.Errorf("%q is %+v, want %+v", text, got, want)
		}
	}
	if Parse(" / ").Known() || Parse("Asmara").AS != 0 {
		t.Error("a place was read from text that does not give it")
	}
}

func TestPlacesAreNearOnlyByWhatIsKnown(t *testing.T) {
	for _, c := range []struct {
		a, b Place
		near bool
	}{
		{Place{Site: 1, AS: 2}, Place{Site: 1, AS: 3}, true},
		{Place{Site: 1, AS: 2}, Place{Site: 4, AS: 2}, true},
		{Place{Site: 1}, Place{Site: 4}, false},
		{Place{}, Place{}, false},
	} {
		if got := c.a.Near(c.b); got != c.near {
			t.Errorf("%+v and %+v: near is %v", c.a, c.b, got)
		}
	}
	if got := (Place{Site: 1}).Or(Place{Site: 4, AS: 2}); got != (Place{Site: 1, AS: 2}) {
		t.Errorf("filling in the unknown gave %+v", got)
	}
}

func TestAPlaceRoundTripsAndALargerNumberIsRefused(t *testing.T) {
	want := Place{Site: 1<<32 - 1, AS: 7}
	c := cursor.New(want.Append(nil))
	if got := Read(&c); got != want || c.Err() != nil {
		t.Errorf("%+v, %v", got, c.Err())
	}

	c = cursor.New(binary.AppendUvarint([]byte{1}, 1<<32))
	Read(&c)
	if c.Err() == nil {
		t.Error("a number of 33 bits was accepted")
	}
}
