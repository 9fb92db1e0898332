package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/announce"
)

const (
	announceTimeout = 15 * time.Second
	maxTiers        = 64
	maxAnswerSize   = 1 << 20
	maxNamedPeers   = 8 // of one answer, that are looked up
)

func (c Config) httpClient() *http.Client {
	transport := &http.Transport{
		Proxy: http.ProxyFromEnvironment, DialContext: dial, DisableCompression: true, IdleConnTimeout: time.Minute, TLSClientConfig: c.TLS,
	}
	transport.Protocols = new(http.Protocols)
	transport.Protocols.SetHTTP1(true) // HTTP/2 has no upgrade to a stream of reports
	return &http.Client{Transport: transport}
}

// Speaks reports whether a URL is that of a tracker which a download can use.
func Speaks(u *url.URL) bool {
	return u.Hostname() != "" && (u.Scheme == "http" || u.Scheme == "https" || u.Scheme == "udp" && u.Port() != "")
}

// SameTracker reports whether two URLs differ at most in their paths, where a passkey may be.
func SameTracker(a, b string) bool { return origin(a) == origin(b) }

func origin(address string) string {
	if u, err := url.Parse(address); err == nil {
		return u.Scheme + "://" + strings.ToLower(u.Host)
	}
	return address
}

// ask announces to the tracker in use, unless that has asked to be left alone.
func (t *tier) ask(ctx context.Context, r announce.Request) (announce.Response, error) {
	if d := t.deferred[t.urls[0]]; time.Now().Before(d.until) {
		return announce.Response{}, d.Deferral
	}
	ctx, cancel := context.WithTimeout(ctx, announceTimeout)
	defer cancel()
	response, err := announceAll(ctx, t.client, *t.urls[0], r)
	t.heed(time.Now(), err)
	for _, addr := range swarm.Resolve(ctx, response.Named[:min(len(response.Named), maxNamedPeers)]) {
		response.Peers = append(response.Peers, announce.Peer{Addr: addr})
	}
	return response, err
}

func announceTo(ctx context.Context, client *http.Client, tracker url.URL, r announce.Request) (announce.Response, error) {
	if tracker.Scheme == "udp" {
		return announceUDP(ctx, &tracker, r)
	}
	tracker.RawQuery = strings.TrimPrefix(tracker.RawQuery+"&"+r.Query(), "&")
	reply, err := get(ctx, client, tracker.String(), nil)
	if err != nil {
		return announce.Response{}, err
	}
	defer reply.Body.Close()
	body, readErr := io.ReadAll(io.LimitReader(reply.Body, maxAnswerSize))
	response, err := announce.ParseResponse(body)
	// A tracker's own reason says more than its status.
	if reply.StatusCode != http.StatusOK && !errors.As(err, new(announce.Refusal)) {
		return announce.Response{}, statusError(reply.StatusCode)
	} else if readErr != nil {
		return announce.Response{}, readErr
	}
	return response, err
}

type statusError int

func (s statusError) Error() string {
	return fmt.Sprintf("the server answers %d %s", int(s), http.StatusText(int(s)))
}

func get(ctx context.Context, client *http.Client, address string, header http.Header) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	maps.Copy(request.Header, header)
	return do(client, request)
}

func do(client *http.Client, request *http.Request) (*http.Response, error) {
	request.Header.Set("User-Agent", "SatTorrent")
	response, err := client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return nil, failure.Err // without the URL, which holds our key
	}
	return response, err
}

func readAnswer(response *http.Response) ([]byte, error) {
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerSize))
	if response.StatusCode != http.StatusOK {
		return nil, statusError(response.StatusCode)
	}
	return body, err
}

// tier is trackers that stand in for one another (BEP 12). The first is the one in use.
type tier struct {
	urls   []*url.URL
	client *http.Client
	retries
}

// tiers returns the user's trackers and the torrent's. All tiers are used at once, since any may be the
// one with a beam. But a private torrent has one, as it may use one tracker at a time (BEP 27).
func (c Config) tiers(own [][]string, private bool) (all []*tier) {
	lists := c.shuffled(own)
	if private {
		lists = [][]string{c.privateTier(slices.Concat(lists...))}
	} else {
		lists = c.publicTiers(lists)
	}
	seen := map[string]bool{}
	for _, addresses := range lists {
		t := new(tier)
		for _, address := range addresses {
			if u, err := url.Parse(address); err != nil || !Speaks(u) {
				c.Log.Info("skipping a tracker that is not HTTP or UDP", "tracker", address)
			} else if !seen[address] {
				t.urls, seen[address] = append(t.urls, u), true
			}
		}
		if len(t.urls) > 0 && len(all) < maxTiers {
			t.client, all = c.httpClient(), append(all, t)
		}
	}
	return all
}

// shuffled spreads a swarm over the trackers of each tier. A dish tries UDP last, since that cannot name a channel.
func (c Config) shuffled(tiers [][]string) (lists [][]string) {
	for _, addresses := range tiers {
		var first, last []string
		for _, i := range rand.Perm(len(addresses)) {
			if u, err := url.Parse(addresses[i]); err == nil && u.Scheme == "udp" && c.Sky != nil {
				last = append(last, addresses[i])
			} else {
				first = append(first, addresses[i])
			}
		}
		lists = append(lists, append(first, last...))
	}
	return lists
}

// publicTiers lets a tracker that the user names stand in for the torrent's URL of it, which lacks this site's passkey.
func (c Config) publicTiers(own [][]string) [][]string {
	lists := slices.Collect(slices.Chunk(c.Trackers, 1))
	for _, addresses := range own {
		lists = append(lists, slices.DeleteFunc(addresses, func(address string) bool {
			return slices.ContainsFunc(c.Trackers, func(named string) bool { return SameTracker(named, address) })
		}))
	}
	return lists
}

// privateTier keeps a private torrent's hash from any tracker that it does not name, unless it names none.
// The user's URLs stand in by host and port, since a tracker may answer both HTTP and UDP there.
func (c Config) privateTier(own []string) (addresses []string) {
	if len(own) == 0 {
		return c.Trackers
	}
	for _, address := range own {
		standIns := slices.DeleteFunc(slices.Clone(c.Trackers), func(named string) bool { return hostOf(named) != hostOf(address) })
		if len(standIns) == 0 {
			standIns = []string{address}
		}
		addresses = append(addresses, standIns...)
	}
	for _, named := range c.Trackers {
		if !slices.Contains(addresses, named) {
			c.Log.Info("skipping a tracker that the private torrent does not name", "tracker", hostOf(named))
		}
	}
	return addresses
}

func hostOf(address string) string {
	_, host, _ := strings.Cut(origin(address), "://")
	return host
}

const (
	// familyGrace is how long one family's answer waits for the other's, beyond the time that it took itself.
	familyGrace   = 300 * time.Millisecond
	leastDialTime = 2 * time.Second
)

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
		if addr = addr.Unmap(); addr.Is4() {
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
			if responses[i], errs[i] = announceOver(ctx, &http.Client{Transport: transport}, tracker, addrs, r); errs[i] == nil {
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
	r.Named, r.Channel = append(r.Named, other.Named...), cmp.Or(r.Channel, other.Channel)
	return r
}

// lookedUp is the key under which a context carries a name's addresses, so that the dial need not look them up again.
type lookedUp string

// announceOver uses only the given addresses of the tracker.
func announceOver(ctx context.Context, client *http.Client, tracker url.URL, addrs []netip.Addr, r announce.Request) (announce.Response, error) {
	return announceTo(context.WithValue(ctx, lookedUp(tracker.Hostname()), addrs), client, tracker, r)
}

// dial tries the addresses that the context has for a name in turn, each for its share of an announce's time.
func dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	host, port, _ := net.SplitHostPort(address)
	addrs, _ := ctx.Value(lookedUp(host)).([]netip.Addr)
	if len(addrs) == 0 {
		return new(net.Dialer).DialContext(ctx, network, address)
	}
	dialer := net.Dialer{Timeout: max(announceTimeout/time.Duration(len(addrs)), leastDialTime)}
	for _, addr := range addrs {
		if conn, err = dialer.DialContext(ctx, network, net.JoinHostPort(addr.String(), port)); err == nil {
			break
		}
	}
	return conn, err
}
