package tracker

import (
	"testing"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/must"
)

func TestOverUDPOnlyADishOnABeamIsToldThatTheSkyNeedsHTTP(t *testing.T) {
	f := open(t, t.TempDir(), false)
	caller := from(2)
	caller.UDP = true
	dish := f.request(2)
	stock := f.request(3)
	stock.Dish = false
	unpublished := f.request(4)
	unpublished.InfoHash[0]++
	for request, want := range map[announce.Request]bool{dish: true, stock: false, unpublished: false} {
		sent := must.Get(f.Announce(request, caller))
		got := must.Get(announce.ParseUDPResponse(sent.AppendUDP(nil), caller.Local))
		if got.SkyNeedsHTTP != want || sent.Channel != nil || len(got.Peers) != len(sent.Peers) {
			t.Errorf("%+v is answered with %+v", request, got)
		}
	}
}
