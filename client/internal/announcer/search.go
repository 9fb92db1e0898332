package announcer

// These announces are made when there is no download, and perhaps no more of the torrent than its hash.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/remedy"
)

var (
	errNotBroadcast  = errors.New("it answers, but does not broadcast this torrent here")
	errNoHTTPTracker = errors.New("it has no HTTP tracker")
)

// Poll repeats a request as often as the tier allows, until ctx ends. It passes each good response to found.
func (t *Tier) Poll(ctx context.Context, request announce.Request, found func(announce.Response)) {
	defer t.close()
	request.Event = announce.Started
	for ctx.Err() == nil {
		response, err := t.ask(ctx, request)
		if err == nil {
			request.Event = ""
			found(response)
		} else if ctx.Err() == nil {
			request.Event = announce.Started // the next tracker does not know us
			t.warn(err)
		}
		wait, _ := t.schedule(time.Now(), response, err)
		chans.Receive(ctx, time.After(wait))
	}
}

// FindChannel asks each tracker in turn until one names a channel. If none does, the error is remedy.ErrSkyNeedsHTTP
// when a UDP tracker says that it broadcasts the torrent, or when there are only UDP trackers. Otherwise it is that of
// the last HTTP tracker.
func FindChannel(ctx context.Context, tiers []*Tier, request announce.Request) (announce.Channel, error) {
	var overHTTP, overUDP, beamBehindUDP error
	for _, t := range tiers {
		defer t.close()
		for range len(t.urls) {
			tracker := t.current()
			response, err := t.visit(ctx, request)
			t.rotate()
			switch {
			case response.Channel != nil:
				return *response.Channel, nil
			case response.SkyNeedsHTTP:
				beamBehindUDP = fmt.Errorf("%s broadcasts this torrent, but %w", tracker.Host, remedy.ErrSkyNeedsHTTP)
			case tracker.Scheme == "udp" && err != nil:
				overUDP = fmt.Errorf("%s: %w; it also fails: %w", tracker.Host, remedy.ErrSkyNeedsHTTP, err)
			case tracker.Scheme == "udp":
				overUDP = fmt.Errorf("%s: %w", tracker.Host, remedy.ErrSkyNeedsHTTP)
			case err != nil:
				overHTTP = fmt.Errorf("%s: %w", tracker.Host, err)
			default:
				overHTTP = fmt.Errorf("%s: %w", tracker.Host, errNotBroadcast)
			}
		}
	}
	return announce.Channel{}, cmp.Or(beamBehindUDP, overHTTP, overUDP, errNoHTTPTracker)
}

// visit joins the swarm at the tracker in use and leaves it at once. It returns the response to joining.
func (t *Tier) visit(ctx context.Context, request announce.Request) (announce.Response, error) {
	request.Event = announce.Started
	response, err := t.ask(ctx, request)
	if err == nil {
		request.Event = announce.Stopped
		_, _ = t.ask(ctx, request) // a tracker that misses this forgets us in time
	}
	return response, err
}
