package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/place"
)

const (
	announceTimeout = 15 * time.Second
	partingTimeout  = 2 * time.Second
	firstRetry      = time.Second
	lastRetry       = 2 * time.Minute
	// For trackers that name no intervals, or absurd ones.
	defaultInterval    = 30 * time.Minute
	defaultMinInterval = time.Minute
	leastInterval      = 5 * time.Second

	maxTrackers   = 64
	maxAnswerSize = 1 << 20
)

// answer is the outcome of an announce.
type answer struct {
	from    *announcer
	url     *url.URL
	first   bool
	sound   bool // the tracker has answered
	peers   []netip.AddrPort
	channel *announce.Channel
	place   place.Place
}

// announcer keeps a download known to one tracker.
type announcer struct {
	download *Download
	url      *url.URL
	client   *http.Client
	wanted   chan struct{}
	unknown  chan struct{}
	// relieved says that reports keep us listed and the sky brings the peers.
	relieved  atomic.Bool
	healthy   bool // the last announce succeeded
	known     bool // the tracker has taken our "started"
	completed bool // there is no "completed" left to send
}

// newAnnouncers returns one for each tracker. All are used, since any one of
// them may be the one with a beam.
func (d *Download) newAnnouncers() []*announcer {
	var all []*announcer
	// A tracker that the user names stands in for the torrent's URL of it, which lacks this site's passkey.
	addresses := slices.DeleteFunc(slices.Concat(d.config.Torrent.Trackers...), func(own string) bool {
		return slices.ContainsFunc(d.config.Trackers, func(named string) bool { return origin(named) == origin(own) })
	})
	addresses = slices.Concat(d.config.Trackers, addresses)
	for i, address := range addresses {
		if slices.Index(addresses, address) < i || len(all) == maxTrackers {
			continue
		}
		u, err := url.Parse(address)
		if err != nil || !Speaks(u) {
			d.config.Log.Info("skipping a tracker that is not HTTP or UDP", "tracker", address)
			continue
		}
		transport := &http.Transport{Proxy: http.ProxyFromEnvironment, DisableCompression: true, IdleConnTimeout: time.Minute, TLSClientConfig: d.config.TLS}
		transport.Protocols = new(http.Protocols)
		transport.Protocols.SetHTTP1(true) // HTTP/2 has no upgrade to a stream of reports
		all = append(all, &announcer{
			download: d, url: u, client: &http.Client{Transport: transport},
			wanted: make(chan struct{}, 1), unknown: make(chan struct{}, 1),
		})
	}
	return all
}

// Speaks reports whether a URL is that of a tracker which a download can use.
func Speaks(u *url.URL) bool {
	return u.Hostname() != "" && (u.Scheme == "http" || u.Scheme == "https" || u.Scheme == "udp" && u.Port() != "")
}

func origin(address string) string {
	if u, err := url.Parse(address); err == nil {
		return u.Scheme + " " + strings.ToLower(u.Host)
	}
	return address
}

// soon asks for an announce as early as the tracker allows.
func (a *announcer) soon() { chans.Offer(a.wanted, struct{}{}) }

// forgotten asks for one at once, since the tracker no longer knows us.
func (a *announcer) forgotten() { chans.Offer(a.unknown, struct{}{}) }

func (a *announcer) run(ctx context.Context) {
	defer a.client.CloseIdleConnections()
	defer a.part(ctx)
	d, retry := a.download, firstRetry
	for first := true; ; first = false {
		response, err := a.announce(ctx, a.event())
		if ctx.Err() != nil {
			return
		}
		result := answer{from: a, url: a.url, first: first, sound: err == nil, channel: response.Channel, place: response.Place}
		for _, p := range response.Peers {
			result.peers = append(result.peers, p.Addr)
		}
		least, most := intervals(response)
		if err == nil {
			retry = firstRetry
		} else {
			if retry == firstRetry {
				// The rest of the URL may hold a passkey.
				d.config.Log.Warn("cannot announce, and will keep trying", "tracker", a.url.Host, "error", err)
			}
			least, most, retry = retry, retry, min(2*retry, lastRetry)
		}
		select {
		case d.answers <- result:
		case <-ctx.Done():
		}
		if !a.wait(ctx, least, most) {
			return
		}
	}
}

func intervals(r announce.Response) (least, most time.Duration) {
	if least, most = r.MinInterval, r.Interval; most <= 0 {
		most = defaultInterval
	}
	if least <= 0 {
		least = min(defaultMinInterval, most)
	}
	return max(least, leastInterval), max(most, least, leastInterval)
}

// wait waits for the time of the next announce, and reports whether there is to be one.
func (a *announcer) wait(ctx context.Context, least, most time.Duration) bool {
	start, due := time.Now(), time.NewTimer(most)
	defer due.Stop()
	var complete <-chan struct{}
	if a.healthy && !a.completed {
		complete = a.download.complete
	}
	for {
		select {
		case <-ctx.Done():
			return false
		case <-due.C:
			if !a.relieved.Load() || time.Since(start) >= defaultInterval {
				return true
			}
			due.Reset(least)
		case <-complete:
			return true
		case <-a.wanted:
			due.Reset(least - time.Since(start))
		case <-a.unknown:
			a.relieved.Store(false)
			least = firstRetry
			due.Reset(least - time.Since(start))
		}
	}
}

func (a *announcer) event() announce.Event {
	switch {
	case !a.known:
		return announce.Started
	case !a.completed && a.download.store.Whole():
		return announce.Completed
	}
	return ""
}

// part says goodbye, after any "completed" that is still owed.
func (a *announcer) part(ctx context.Context) {
	if !a.known {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), partingTimeout)
	defer cancel()
	// A tracker that misses these forgets us in time.
	if a.event() == announce.Completed {
		_, _ = a.announce(ctx, announce.Completed)
	}
	_, _ = a.announce(ctx, announce.Stopped)
}

func (a *announcer) announce(ctx context.Context, event announce.Event) (response announce.Response, err error) {
	d := a.download
	p := d.Progress()
	request := announce.Request{
		Identity: d.identity, Port: uint16(d.config.Node.Port()), Event: event, NumWant: -1,
		Uploaded: p.Uploaded, Downloaded: p.FromSky + p.FromPeers, Left: d.config.Torrent.Size - p.Held,
		Location: d.config.Location, Dish: d.config.Listen != nil, FromSky: p.FromSky,
	}
	ctx, cancel := context.WithTimeout(ctx, announceTimeout)
	defer cancel()
	response, err = a.ask(ctx, request)
	if a.healthy = err == nil; a.healthy {
		a.known, a.completed = true, a.completed || event == announce.Completed
	}
	return response, err
}

type statusError int

func (s statusError) Error() string {
	return fmt.Sprintf("the tracker answers %d %s", int(s), http.StatusText(int(s)))
}

func (a *announcer) ask(ctx context.Context, r announce.Request) (announce.Response, error) {
	if a.url.Scheme == "udp" {
		return announceUDP(ctx, a.url, r)
	}
	body, err := a.get(ctx, r)
	if err != nil {
		return announce.Response{}, err
	}
	return announce.ParseResponse(body)
}

func (a *announcer) get(ctx context.Context, r announce.Request) ([]byte, error) {
	address := *a.url
	address.RawQuery = strings.TrimPrefix(address.RawQuery+"&"+r.Query(), "&")
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address.String(), nil)
	if err != nil {
		return nil, err
	}
	response, err := do(a.client, request)
	if err != nil {
		return nil, err
	}
	return readAnswer(response)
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
