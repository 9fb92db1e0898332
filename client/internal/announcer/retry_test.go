package announcer

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
)

func TestATrackerIsLeftAloneForAsLongAsItAsksUnderAnyStatus(t *testing.T) {
	for value, want := range map[string]time.Duration{"i30e": 30 * time.Minute, "5:never": announce.Never} {
		var asked atomic.Int32
		tier := tierOf(serve(t, func(w http.ResponseWriter, _ *http.Request) {
			asked.Add(1)
			w.WriteHeader(http.StatusServiceUnavailable)
			fmt.Fprintf(w, "d14:failure reason4:busy8:retry in%se", value)
		}))
		start := time.Now()
		for range 2 {
			response, err := tier.ask(t.Context(), announce.Request{})
			least, _ := tier.schedule(start, response, err)
			if least < want || !errors.Is(err, announce.Refusal("busy")) || asked.Load() != 1 {
				t.Errorf("%s: after %d requests it waits %v: %v", value, asked.Load(), least, err)
			}
		}
	}
}

func TestATierPausesEverLongerOnceAllHaveFailed(t *testing.T) {
	tier := tierOf("http://a", "http://b")
	now := time.Now()
	tier.noteDeferral(now, announce.Deferral{Wait: announce.Never}) // which must not hold up the other
	var waits []time.Duration
	for range 6 {
		least, _ := tier.schedule(now, announce.Response{}, errors.New("down"))
		waits = append(waits, least)
	}
	if got := fmt.Sprint(waits); got != "[0s 1s 0s 2s 0s 4s]" {
		t.Error(got)
	}
}

func TestPeersGivenByNameAreLookedUp(t *testing.T) {
	tracker := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "d5:peersld2:ip9:localhost4:porti7eeee")
	})
	response, err := tierOf(tracker).ask(t.Context(), announce.Request{})
	if !slices.Contains(response.Peers, announce.Peer{Addr: netip.MustParseAddrPort("127.0.0.1:7")}) {
		t.Error(response.Peers, err)
	}
}
