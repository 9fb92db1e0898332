package client

import (
	"cmp"
	"context"
	"errors"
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

// announceAll announces in each address family that the tracker's name has, so that it lists us in both (BEP 7).
func announceAll(ctx context.Context, client *http.Client, tracker url.URL, r announce.Request) (announce.Response, error) {
	if _, err := netip.ParseAddr(tracker.Hostname()); err == nil || proxied(&tracker) {
		return announceTo(ctx, client, tracker, r)
	}
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", tracker.Hostname())
	if err != nil {
		return announce.Response{}, err
	}
	return announceAt(ctx, client, tracker, addrs, r)
}

func proxied(tracker *url.URL) bool {
	proxy, _ := http.ProxyFromEnvironment(&http.Request{URL: tracker})
	return proxy != nil
}

// announceAt succeeds if either family answers.
func announceAt(ctx context.Context, client *http.Client, tracker url.URL, addrs []netip.Addr, r announce.Request) (announce.Response, error) {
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
		return announceOver(ctx, client, tracker, append(v4, v6...), r)
	}
	// A connection that was kept might be of the other family.
	transport := client.Transport.(*http.Transport).Clone()
	transport.DisableKeepAlives = true
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var responses [2]announce.Response
	var errs [2]error
	var families sync.WaitGroup
	start := time.Now()
	for i, addrs := range [][]netip.Addr{v4, v6} {
		families.Go(func() {
			responses[i], errs[i] = announceOver(ctx, &http.Client{Transport: transport}, tracker, addrs, r)
			if errs[i] == nil {
				time.AfterFunc(familyGrace+time.Since(start), cancel)
			}
		})
	}
	families.Wait()
	switch {
	case errs[0] == nil:
		return merged(responses[0], responses[1]), nil
	case errs[1] == nil || errors.As(errs[1], new(announce.Refusal)):
		return responses[1], errs[1]
	}
	return announce.Response{}, errs[0]
}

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

// announceOver uses only the given addresses of the tracker.
func announceOver(ctx context.Context, client *http.Client, tracker url.URL, addrs []netip.Addr, r announce.Request) (announce.Response, error) {
	return announceTo(httpclient.WithAddresses(ctx, tracker.Hostname(), addrs), client, tracker, r)
}
