package client

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/client/dish"
	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func withTrackers(trackers ...string) Config {
	return Config{Trackers: trackers, Log: slog.New(slog.DiscardHandler)}
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func urlsOf(tiers []*tier) (text string) {
	for _, t := range tiers {
		text += fmt.Sprint(t.urls)
	}
	return text
}

func TestAPrivateTorrentHasOneTierOfTheTrackersThatItNames(t *testing.T) {
	c := withTrackers("http://outside/", "http://b/key")
	own := [][]string{{"http://a/"}, {"http://b/"}}
	for want, tiers := range map[string][]*tier{
		"[http://a/ http://b/key]":                   c.tiers(own, true),
		"[http://a/ udp://b:1/key]":                  withTrackers("udp://b:1/key", "udp://a:2").tiers([][]string{{"http://a/"}, {"http://b:1/"}}, true),
		"[http://outside/ http://b/key]":             c.tiers(nil, true),
		"[http://outside/][http://b/key][http://a/]": c.tiers(own, false),
	} {
		if got := urlsOf(tiers); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestATierIsShuffledButADishTriesUDPLast(t *testing.T) {
	c := withTrackers()
	own := [][]string{{"udp://a:1", "http://b", "http://c"}}
	for sky, want := range map[*dish.Mast]int{nil: 6, new(dish.Mast): 2} {
		c.Sky = sky
		orders := map[string]bool{}
		for range 500 {
			orders[urlsOf(c.tiers(own, false))] = true
		}
		if len(orders) != want || !orders["[http://c http://b udp://a:1]"] {
			t.Errorf("want %d orders: %v", want, orders)
		}
	}
}

func TestAPrivateTorrentDropsItsPeersWhenAnotherTrackerAnswers(t *testing.T) {
	c := sample.New(t, 1<<14, torrentfile.Options{Private: true})
	var down atomic.Bool
	c.Trackers = [][]string{
		{serve(t, func(w http.ResponseWriter, _ *http.Request) {
			if !down.Load() {
				fmt.Fprint(w, "d5:peers0:e")
			}
		})},
		{serve(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "d5:peers0:e") })},
	}
	config := withTrackers()
	config.Torrent, config.Dir, config.Node = c.Torrent, t.TempDir(), must.Get(swarm.Listen(swarm.Config{Host: "127.0.0.1"}))
	d := must.Get(Open(t.Context(), config))
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { must.Do(d.Run(ctx)) })
	defer func() {
		stop()
		running.Wait()
		d.Close()
		config.Node.Close()
	}()

	peer := must.Get(net.DialTCP("tcp", nil, &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: config.Node.Port()}))
	defer peer.Close()
	must.Get(peer.Write(slices.Concat([]byte(pp.Protocol), make([]byte, 8), c.InfoHash[:], []byte("-XX0000-abcdefghijkl"))))
	sample.Eventually(t, "the peer and the first tracker", func() bool { return d.Progress().Peers == 1 && len(d.Trackers()) == 1 })
	down.Store(true)
	d.Reannounce()
	must.Do(peer.SetDeadline(time.Now().Add(sample.Patience)))
	if _, err := io.Copy(io.Discard, peer); err != nil {
		t.Error("the peer is kept:", err)
	}
}
