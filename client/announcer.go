package client

import (
	"context"
	"net/netip"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/place"
)

const (
	partingTimeout = 2 * time.Second
	// For trackers that name no intervals, or absurd ones.
	defaultInterval    = 30 * time.Minute
	defaultMinInterval = time.Minute
	leastInterval      = 5 * time.Second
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

// announcer keeps a download known to one tier.
type announcer struct {
	download *Download
	tier
	identity announce.Identity
	state    atomic.Pointer[TrackerState]
	route    atomic.Pointer[announce.Route]
	wanted   chan struct{}
	unknown  chan struct{}
	// relieved says that reports keep us listed and the sky brings the peers.
	relieved  atomic.Bool
	healthy   bool // the last announce succeeded
	known     bool // the tracker has taken our "started"
	paused    bool // it knows that we want no more
	completed bool // there is no "completed" left to send
}

// newAnnouncers returns one for each tier and each of the torrent's hashes.
func (d *Download) newAnnouncers() (all []*announcer) {
	t := d.config.Torrent
	hashes := t.SwarmHashes()
	if !t.HasLayers() { // the peers of its v2 swarm would ask for them in vain
		hashes = hashes[:1]
	}
	for _, tier := range d.config.tiers(t.Trackers, t.Private) {
		for _, hash := range hashes {
			all = append(all, &announcer{
				download: d, tier: *tier, identity: d.config.identity(hash), wanted: make(chan struct{}, 1), unknown: make(chan struct{}, 1),
			})
			tier.urls = slices.Clone(tier.urls)
		}
	}
	return all
}

// soon asks for an announce as early as the tracker allows.
func (a *announcer) soon() { chans.Offer(a.wanted, struct{}{}) }

// Forgotten asks for one at once, since the tracker no longer knows us.
func (a *announcer) Forgotten() { chans.Offer(a.unknown, struct{}{}) }

// Route returns that of the latest announce which named a channel. There must have been one.
func (a *announcer) Route() announce.Route { return *a.route.Load() }

func (a *announcer) run(ctx context.Context) {
	defer a.client.CloseIdleConnections()
	defer a.part(ctx)
	d := a.download
	for first := true; ; first = false {
		response, err := a.announce(ctx, a.event())
		if ctx.Err() != nil {
			return
		}
		if response.Channel != nil {
			a.route.Store(&response.Channel.Route)
		}
		result := answer{from: a, url: a.urls[0], first: first, sound: err == nil, channel: response.Channel, place: response.Place}
		for _, p := range response.Peers {
			result.peers = append(result.peers, p.Addr)
		}
		if a.identity == d.identity {
			a.warn(d.config.Log, err)
		}
		least, most := a.settle(time.Now(), response, err)
		a.known = a.known && a.urls[0] == result.url
		a.state.Store(&TrackerState{result.url.String(), time.Now(), time.Now().Add(most), err, len(result.peers), response.Seeds, response.Leechers})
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
	least = r.MinInterval
	most = r.Interval
	if most <= 0 {
		most = defaultInterval
	}
	if least <= 0 {
		least = min(defaultMinInterval, most)
	}
	return max(least, leastInterval), max(most, least, leastInterval)
}

// wait waits for the time of the next announce, and reports whether there is to be one.
func (a *announcer) wait(ctx context.Context, least, most time.Duration) bool {
	start := time.Now()
	due := time.NewTimer(most)
	defer due.Stop()
	var complete <-chan struct{}
	if a.healthy && !a.completed && !a.paused {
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
	case a.download.store.Done() && !a.download.store.Whole():
		return announce.Paused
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
		Identity: a.identity, Port: uint16(d.config.Node.Port()), Event: event, NumWant: -1,
		Uploaded: p.Uploaded, Downloaded: p.FromSky + p.FromPeers, Left: d.config.Torrent.Size - p.Held,
		Location: d.config.Location, Dish: d.config.Sky != nil && a.identity == d.identity, FromSky: p.FromSky,
	}

	response, err = a.ask(ctx, request)
	a.healthy = err == nil
	if a.healthy {
		a.known = true
		a.completed = a.completed || event == announce.Completed
		a.paused = event == announce.Paused
	}
	return response, err
}

// TrackerState is how a tier stands.
type TrackerState struct {
	URL             string // of the tracker in use
	Last, Next      time.Time
	Err             error
	Peers           int
	Seeds, Leechers int
}

// Trackers returns the state of each tier that has been tried.
func (d *Download) Trackers() (states []TrackerState) {
	for _, a := range d.announcers {
		if state := a.state.Load(); state != nil && a.identity == d.identity {
			states = append(states, *state)
		}
	}
	return states
}

// Reannounce announces within a second.
func (d *Download) Reannounce() {
	for _, a := range d.announcers {
		a.Forgotten()
	}
}
