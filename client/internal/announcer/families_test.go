package announcer

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/httpclient"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

func loopbacks(t *testing.T) (v4, v6 netip.Addr) {
	testnet.RequirePrivate(t) // it takes one port in both families
	probe, err := net.Listen("tcp6", "[::1]:0")
	if err != nil {
		t.Skip("needs IPv6:", err)
	}
	probe.Close()
	return netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()
}

func TestATrackerIsAskedOnceInEachFamilyThatItHas(t *testing.T) {
	v4, v6 := loopbacks(t)
	var asked atomic.Int32
	server := http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		asked.Add(1)
		if r.URL.Query().Get("key") == "k" && r.Host == "tracker.test:6969" {
			caller := netip.AddrPortFrom(netip.MustParseAddrPort(r.RemoteAddr).Addr(), 1)
			must.Get(w.Write(announce.Response{Peers: []announce.Peer{{Addr: caller}}}.Append(nil, announce.Form{})))
		}
	})}
	defer server.Close()
	for _, address := range []string{"127.0.0.1:6969", "[::1]:6969"} {
		listener := must.Get(net.Listen("tcp", address))
		go func() { _ = server.Serve(listener) }()
	}
	tracker := url.URL{Scheme: "http", Host: "tracker.test:6969"}
	request := announce.Request{Identity: announce.Identity{Key: "k"}}
	for _, addrs := range [][]netip.Addr{{v4}, {v6}, {v4, v6}} {
		// On a busy machine one family may miss the other's grace.
		sample.Eventually(t, fmt.Sprint("the peers of ", addrs), func() bool {
			asked.Store(0)
			c := call{client: httpclient.New(nil), tracker: tracker, request: request}
			defer c.client.CloseIdleConnections()
			var got []netip.Addr
			for _, p := range must.Get(c.sendInEachFamily(t.Context(), addrs)).Peers {
				got = append(got, p.Addr.Addr())
			}
			return slices.Equal(got, addrs) && int(asked.Load()) == len(addrs)
		})
	}
}

func TestAUDPTrackerThatIsSilentInIPv6AnswersInIPv4(t *testing.T) {
	v4, v6 := loopbacks(t)
	silent := must.Get(net.ListenPacket("udp", "[::1]:6969"))
	defer silent.Close()
	sample.UDPTracker(t, "127.0.0.1:6969", announce.Response{Seeds: 7})
	c := call{client: httpclient.New(nil), tracker: url.URL{Scheme: "udp", Host: "tracker.test:6969"}}
	ctx, cancel := context.WithTimeout(t.Context(), sample.Patience)
	defer cancel()
	response, err := c.sendInEachFamily(ctx, []netip.Addr{v6, v4})
	if response.Seeds != 7 || ctx.Err() != nil {
		t.Errorf("%+v, %v, %v", response, err, ctx.Err())
	}
}
