package announce

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/upgrade"
)

func FuzzAnAcceptedQueryRoundTrips(f *testing.F) {
	const valid = "info_hash=twenty+bytes%20of+hash&peer_id=;2345678901234567890&port=1"
	for _, seed := range []string{
		"", "%", valid, valid + "0000000", valid + "&left=18446744073709551615&numwant=-7",
		valid + "&event=stopped&dish=1&key=%00&location=a+b", valid + "&event=a%26dish%3D1", valid + "&event=%25",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, query string) {
		_, _, _ = ParseScrape(query)
		if want, _, err := ParseQuery(query); err == nil {
			want.Passkey = "" // a client has that in its URL
			if got, _, err := ParseQuery(want.Query()); err != nil || got != want {
				t.Errorf("%+v came back as %+v, %v", want, got, err)
			}
		}
	})
}

func FuzzAnAcceptedResponseHasOnlyValidAddresses(f *testing.F) {
	for _, seed := range []string{
		"", "de", "le", "d14:failure reason4:nopee", "<html><body>502 Bad Gateway</body></html>",
		"d8:intervali60e5:peers7:\x7f\x00\x00\x01\x00\x01\xffe\n",
		"d5:peersld2:ip9:127.0.0.14:porti1eed2:ip9:localhost4:porti2eee6:peers6lee",
		"d5:peers99999999999:e", "d3:skyd3:key1:k3:seqi-1eee", "d5:peersi1ee",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		r, _ := ParseResponse(body)
		overUDP, _ := ParseUDPResponse(body, netip.IPv6Loopback())
		_ = Decode(body, new(Receipt))
		_ = Decode(body, new(Feed))
		_, _ = upgrade.ReadFrame(bufio.NewReader(bytes.NewReader(body)))
		if slices.ContainsFunc(append(r.Peers, overUDP.Peers...), func(p Peer) bool { return !p.Addr.IsValid() }) {
			t.Errorf("%+v", r)
		}
	})
}

func FuzzAnAcceptedReportRoundTrips(f *testing.F) {
	body := Report{
		Number:    1,
		Loss:      1,
		Reception: Reception{Frames: 900, Lost: 9, Spilled: 90, Fill: 0.5},
		Pieces:    bitfield.Of(900, 3),
		Deficits:  map[generation.Key]int{"a": 512},
	}.Append(nil)
	extended := append(slices.Clone(body), "a later field"...)
	for _, seed := range [][]byte{nil, body, body[:len(body)-1], extended, Report{}.Append(nil)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if want, err := ParseReport(body); err == nil {
			if got, err := ParseReport(want.Append(nil)); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%+v came back as %+v, %v", want, got, err)
			}
		}
	})
}

func TestTheDocumentedReportHasItsBytes(t *testing.T) {
	r := Report{
		Identity: Identity{Key: "k"},
		Number:   1,
		Full:     true,
		Hearing:  true,
		Heard:    300,
		Loss:     0.025,
		Pieces:   bitfield.Of(4, 0, 3),
	}
	for i := range r.PeerID {
		r.InfoHash[i] = 0xaa
		r.PeerID[i] = 0xbb
	}
	identity := strings.Repeat("aa", 20) + strings.Repeat("bb", 20) + "016b"
	want := "0203" + identity + "01" + "ac02" + "fa01" + "0990" + "00" + "00"
	if got := hex.EncodeToString(r.Append(nil)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
