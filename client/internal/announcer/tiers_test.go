package announcer

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestMain(m *testing.M) { testnet.Main(m) }

func siteWith(trackers ...string) Site {
	return Site{Trackers: trackers, Log: slog.New(slog.DiscardHandler)}
}

// tierOf returns one tier with the given trackers, in order.
func tierOf(trackers ...string) *Tier { return siteWith(trackers...).Tiers(private(nil))[0] }

func public(tiers [][]string) *torrentfile.Torrent { return &torrentfile.Torrent{Trackers: tiers} }

func private(tiers [][]string) *torrentfile.Torrent {
	return &torrentfile.Torrent{Trackers: tiers, Private: true}
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func urlsOf(tiers []*Tier) (text string) {
	for _, t := range tiers {
		text += fmt.Sprint(t.urls)
	}
	return text
}

func TestAPrivateTorrentHasOneTierOfTheTrackersThatItNames(t *testing.T) {
	site := siteWith("http://outside/", "http://b/key")
	udpSite := siteWith("udp://b:1/key", "udp://a:2")
	own := [][]string{{"http://a/"}, {"http://b/"}}
	ownWithPort := [][]string{{"http://a/"}, {"http://b:1/"}}
	for want, tiers := range map[string][]*Tier{
		"[http://a/ http://b/key]":                   site.Tiers(private(own)),
		"[http://a/ udp://b:1/key]":                  udpSite.Tiers(private(ownWithPort)),
		"[http://outside/ http://b/key]":             site.Tiers(private(nil)),
		"[http://outside/][http://b/key][http://a/]": site.Tiers(public(own)),
	} {
		if got := urlsOf(tiers); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestUnusableAndRepeatedTrackersAreSkipped(t *testing.T) {
	own := [][]string{{"wss://a"}, {"udp://b"}, {"http:///announce"}, {"http://c"}, {"http://c"}}
	if got := urlsOf(siteWith().Tiers(public(own))); got != "[http://c]" {
		t.Error(got)
	}
}

func TestATierIsShuffledButADishTriesUDPLast(t *testing.T) {
	site := siteWith()
	torrent := public([][]string{{"udp://a:1", "http://b", "http://c"}})
	for dish, want := range map[bool]int{false: 6, true: 2} {
		site.Dish = dish
		orders := map[string]bool{}
		for range 500 {
			orders[urlsOf(site.Tiers(torrent))] = true
		}
		if len(orders) != want || !orders["[http://c http://b udp://a:1]"] {
			t.Errorf("want %d orders: %v", want, orders)
		}
	}
}
