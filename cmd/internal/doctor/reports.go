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

// CheckReports sends reports as a site would, along the route that an earlier announce found. A tracker accepts
// reports only from its peers, so it first joins the source's swarm under a new peer ID, and leaves at the end.
func CheckReports(ctx context.Context, c client.Config, source client.Source, route announce.Route) Finding {
	web := httpclient.New(c.TLS)
	defer web.CloseIdleConnections()
	request := announce.Request{
		Identity: announce.Identity{InfoHash: source.Hashes()[0], Key: rand.Text()},
		Event:    announce.Started,
		Left:     1,
		Location: c.Location,
		Dish:     true,
	}
	copy(request.PeerID[:], rand.Text())
	if err := sendAnnounce(ctx, web, request.URL(*route.Asked)); err != nil {
		return problem("reports", "cannot announce before reporting: "+err.Error(), "check the ground link")
	}

	pieces := 0
	if source.Torrent != nil {
		pieces = source.Torrent.NumPieces()
	}
	streamFault, err := reportline.Check(ctx, web, route, request.Identity, pieces)
	request.Event = announce.Stopped
	_ = sendAnnounce(ctx, web, request.URL(*route.Asked)) // If this fails, the tracker forgets the peer later.
	return reportsFinding(route.Answered.Host, pieces, streamFault, err)
}

func sendAnnounce(ctx context.Context, web *http.Client, address string) error {
	ctx, cancel := context.WithTimeout(ctx, announceTimeout)
	defer cancel()
	response, err := httpclient.Get(ctx, web, address, nil) //nolint:bodyclose // ReadBody closes it.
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

// reportsFinding judges the outcome of reportline.Check: streamFault is why a stream of reports failed, and err is
// why single reports failed too.
func reportsFinding(host string, pieces int, streamFault, err error) Finding {
	arrive := "reports reach " + host
	refused := errors.As(err, new(announce.Refusal))
	switch {
	case refused && pieces == 0 && errors.Is(err, httpclient.StatusError(http.StatusBadRequest)):
		// A magnet link does not give the number of pieces, so the tracker is right to refuse the report.
		return passed("reports", arrive+"; give a .torrent to try a stream of them too")
	case refused:
		return problem("reports", host+" does not take this site's reports: "+err.Error(),
			"have the operator check the tracker's limits, and that announces and reports reach the same tracker")
	case err != nil:
		return problem("reports",
			"reports do not reach "+host+", so nothing is broadcast for this site: "+err.Error(),
			"have every proxy on the way pass POST requests for 'report', beside the announce URL")
	case streamFault != nil:
		return warning("reports",
			arrive+" only as one request each, which costs more on the ground: "+streamFault.Error(),
			"have every proxy on the way pass the Upgrade and Connection headers, and not buffer what follows")
	}
	return passed("reports", arrive+" on a stream")
}
