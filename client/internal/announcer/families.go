package announcer

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/httpclient"
)

// familyGrace is how long one family's answer waits for the other's, beyond the time that it took itself.
const familyGrace = 300 * time.Millisecond

// send announces in each address family that the tracker's name has, so that it lists us in both (BEP 7).
func (c call) send(ctx context.Context) (announce.Response, error) {
	host := c.tracker.Hostname()
	if _, err := netip.ParseAddr(host); err == nil || usesProxy(&c.tracker) {
		return c.sendOnce(ctx)
	}
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return announce.Response{}, err
	}
	return c.sendInEachFamily(ctx, addrs)
}

func usesProxy(tracker *url.URL) bool {
	proxy, _ := http.ProxyFromEnvironment(&http.Request{URL: tracker})
	return proxy != nil
}

// sendInEachFamily announces once to the tracker's IPv4 addresses, and once to its IPv6 addresses.
func (c call) sendInEachFamily(ctx context.Context, addrs []netip.Addr) (announce.Response, error) {
	var v4, v6 []netip.Addr
	for _, addr := range addrs {
		addr = addr.Unmap()
		if addr.Is4() {
			v4 = append(v4, addr)
		} else {
			v6 = append(v6, addr)
		}
	}
	if len(v4) == 0 || len(v6) == 0 {
		return c.sendTo(ctx, append(v4, v6...))
	}
	return c.sendInBoth(ctx, v4, v6)
}

// sendInBoth announces in the two families at once. It succeeds if either answers.
func (c call) sendInBoth(ctx context.Context, v4, v6 []netip.Addr) (announce.Response, error) {
	// A connection that was kept might be of the other family.
	transport := c.client.Transport.(*http.Transport).Clone()
	transport.DisableKeepAlives = true
	c.client = &http.Client{Transport: transport}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	start := time.Now()
	send := func(addrs []netip.Addr) (announce.Response, error) {
		response, err := c.sendTo(ctx, addrs)
		if err == nil {
			time.AfterFunc(familyGrace+time.Since(start), cancel)
		}
		return response, err
	}
	var response4, response6 announce.Response
	var err4, err6 error
	var families sync.WaitGroup
	families.Go(func() { response4, err4 = send(v4) })
	families.Go(func() { response6, err6 = send(v6) })
	families.Wait()

	switch {
	case err4 == nil:
		return merged(response4, response6), nil
	case err6 == nil || isRefusal(err6):
		return response6, err6
	}
	return announce.Response{}, err4
}

// sendTo uses only the given addresses of the tracker.
func (c call) sendTo(ctx context.Context, addrs []netip.Addr) (announce.Response, error) {
	return c.sendOnce(httpclient.WithAddresses(ctx, c.tracker.Hostname(), addrs))
}

// merged adds the peers of another response to r, and its channel if r has none.
func merged(r, other announce.Response) announce.Response {
	r.Peers = append(r.Peers, other.Peers...)
	seen := map[netip.AddrPort]bool{}
	r.Peers = slices.DeleteFunc(r.Peers, func(p announce.Peer) bool {
		known := seen[p.Addr]
		seen[p.Addr] = true
		return known
	})
	r.Named = append(r.Named, other.Named...)
	r.Channel = cmp.Or(r.Channel, other.Channel)
	return r
}
