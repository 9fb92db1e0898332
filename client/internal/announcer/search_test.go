package announcer

import (
	"errors"
	"net/http"
	"testing"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/remedy"
)

func serveHTTP(t *testing.T, response announce.Response) string {
	return serve(t, func(w http.ResponseWriter, _ *http.Request) {
		must.Get(w.Write(response.Append(nil, announce.Form{})))
	})
}

func findChannel(t *testing.T, trackers ...string) (announce.Channel, error) {
	return FindChannel(t.Context(), siteWith(trackers...).Tiers(public(nil)), announce.Request{Dish: true})
}

func TestFindChannelSaysWhyThereIsNone(t *testing.T) {
	udp := sample.UDPTracker(t, "127.0.0.1:0", announce.Response{})
	udpWithBeam := sample.UDPTracker(t, "127.0.0.1:0", announce.Response{SkyNeedsHTTP: true})
	noBeam := serveHTTP(t, announce.Response{})
	beam := serveHTTP(t, announce.Response{Channel: &announce.Channel{Group: "g"}})
	if channel, err := findChannel(t, udp, noBeam, beam); channel.Group != "g" {
		t.Errorf("%+v, %v", channel, err)
	}
	for name, c := range map[string]struct {
		trackers []string
		want     error
	}{
		"only UDP":                   {[]string{udp}, remedy.ErrSkyNeedsHTTP},
		"only UDP, which is down":    {[]string{"udp://127.0.0.1:1"}, remedy.ErrSkyNeedsHTTP},
		"UDP with a beam, then HTTP": {[]string{udpWithBeam, noBeam}, remedy.ErrSkyNeedsHTTP},
		"HTTP, then UDP":             {[]string{noBeam, udp}, errNotBroadcast},
	} {
		if _, err := findChannel(t, c.trackers...); !errors.Is(err, c.want) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := findChannel(t); !errors.Is(err, errNoHTTPTracker) {
		t.Error(err)
	}
}

func TestTheRouteFollowsARedirect(t *testing.T) {
	moved := serveHTTP(t, announce.Response{Channel: new(announce.Channel)})
	old := serve(t, func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, moved+"/new/announce?"+r.URL.RawQuery+"&added=1", http.StatusFound)
	})
	asked := old + "/announce?passkey=p"
	route := must.Get(findChannel(t, asked)).Route
	if route.Asked.String() != asked || route.Answered.String() != moved+"/new/announce?passkey=p&added=1" {
		t.Errorf("the announce went from %v to %v", route.Asked, route.Answered)
	}
}
