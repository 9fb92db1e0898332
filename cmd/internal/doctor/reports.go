package doctor

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/httpclient"
	"github.com/sattorrent/sattorrent/internal/reportline"
)

const announceTimeout = 15 * time.Second

// CheckReports sends reports as a site would, to the tracker that an announce reached by a route. For that it
// joins the source's swarm under a name of its own, and leaves again.
func CheckReports(ctx context.Context, c client.Config, source client.Source, route announce.Route) Finding {
	web := httpclient.New(c.TLS)
	defer web.CloseIdleConnections()
	request := announce.Request{
		Identity: announce.Identity{InfoHash: source.Hashes()[0], Key: rand.Text()},
		Event:    announce.Started, Left: 1, Location: c.Location, Dish: true,
	}
	copy(request.PeerID[:], rand.Text())
	if err := sendAnnounce(ctx, web, request.URL(*route.Asked)); err != nil {
		return Finding{"reports", Problem, "cannot announce before reporting: " + err.Error(), "check the ground link"}
	}

	pieces := 0
	if source.Torrent != nil {
		pieces = source.Torrent.NumPieces()
	}
	streamFault, err := reportline.Check(ctx, web, route, request.Identity, pieces)
	request.Event = announce.Stopped
	_ = sendAnnounce(ctx, web, request.URL(*route.Asked)) // or the tracker forgets us in time
	return reportsFinding(route.Answered.Host, pieces, streamFault, err)
}

func sendAnnounce(ctx context.Context, web *http.Client, address string) error {
	ctx, cancel := context.WithTimeout(ctx, announceTimeout)
	defer cancel()
	response, err := httpclient.Get(ctx, web, address, nil) //nolint:bodyclose // ReadBody does
	if err != nil {
		return err
	}
	body, err := httpclient.ReadBody(response, announce.MaxAnswerSize)
	if err != nil {
		return err
	}
	_, err = announce.ParseResponse(body)
	return err
}

func reportsFinding(host string, pieces int, streamFault, err error) Finding {
	arrive := "reports reach " + host
	byTracker := errors.As(err, new(announce.Refusal))
	switch {
	case byTracker && pieces == 0 && errors.Is(err, httpclient.StatusError(http.StatusBadRequest)):
		// A link does not give the number of pieces, so the tracker rightly finds fault with the report.
		return Finding{"reports", OK, arrive + "; give a .torrent to try a stream of them too", ""}
	case byTracker:
		return Finding{"reports", Problem, host + " does not take this site's reports: " + err.Error(),
			"have the operator check the tracker's limits, and that announces and reports reach the same tracker"}
	case err != nil:
		return Finding{"reports", Problem,
			"reports do not reach " + host + ", so nothing is broadcast for this site: " + err.Error(),
			"have every proxy on the way pass POST requests for 'report', beside the announce URL"}
	case streamFault != nil:
		return Finding{"reports", Warning,
			arrive + " only as one request each, which costs more on the ground: " + streamFault.Error(),
			"have every proxy on the way pass the Upgrade and Connection headers, and not buffer what follows"}
	}
	return Finding{"reports", OK, arrive + " on a stream", ""}
}
