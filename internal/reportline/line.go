// Package reportline carries a dish's reports to its tracker, through whatever redirects and proxies stand between
// them. It uses a stream (an upgraded HTTP connection) where the path allows one, and otherwise one request for each
// report. Start with Line.Send.
package reportline

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
)

const (
	// timeout is the longest wait for a receipt.
	timeout = 5 * time.Second
	// A first try waits for leastPatience, three round trips, and the time of its bytes at slowRate bytes a second.
	leastPatience = time.Second
	slowRate      = 8 << 10

	// After a stream has failed, reports are requests for firstHold, and twice as long each time up to lastHold.
	firstHold = 10 * time.Second
	lastHold  = 10 * time.Minute
)

var errNotUpgraded = errors.New("the request to upgrade the connection does not reach the tracker")

// Line sends reports to one tracker. Its methods are for one goroutine at a time.
type Line struct {
	client  *http.Client
	receive func(announce.Receipt)
	log     *slog.Logger

	route     announce.Route
	working   *url.URL // that accepted the last report, after any redirects; nil if none did
	roundTrip time.Duration

	stream      *stream       // nil while reports are requests
	streamFault error         // why the last stream failed, or could not be had
	hold        time.Duration // the latest pause between tries of a stream
	holdUntil   time.Time     // when that pause ends
}

// New returns a line that passes each receipt to receive, perhaps on another goroutine.
func New(client *http.Client, receive func(announce.Receipt), log *slog.Logger) *Line {
	return &Line{client: client, receive: receive, log: log}
}

// Send sends a report to the tracker that an announce reached by a route. If the tracker itself refuses
// the report, the error is both an announce.Refusal and an httpclient.StatusError.
func (l *Line) Send(ctx context.Context, route announce.Route, report announce.Report) error {
	if l.stream != nil {
		return l.stream.send(report, l.patience)
	}
	if route != l.route {
		l.route = route
		l.working = nil
		l.roundTrip = route.Took
	}
	var failure error
	for _, address := range l.addresses() {
		err := l.post(ctx, address, report)
		if err == nil {
			return nil
		}
		l.working = nil
		if isRefusal(err) || ctx.Err() != nil {
			return err
		}
		if failure == nil {
			failure = err
		} else {
			failure = fmt.Errorf("%w; and where the announce is redirected from, %w", failure, err)
		}
	}
	return failure
}

// addresses returns where to try a report. A redirect may cover the announce alone, or lead where only that is served.
func (l *Line) addresses() []*url.URL {
	if l.working != nil {
		return []*url.URL{l.working}
	}
	answered := announce.Beside(l.route.Answered, "report")
	asked := announce.Beside(l.route.Asked, "report")
	if asked.String() == answered.String() {
		return []*url.URL{asked}
	}
	return []*url.URL{answered, asked}
}

// post makes up to two requests. The first has a short timeout, and asks for a stream unless one has just failed. A
// proxy may refuse or ignore that, or may have silently dropped a kept connection. So the second is a plain request
// with the full timeout.
func (l *Line) post(ctx context.Context, address *url.URL, report announce.Report) error {
	body := report.Append(nil)
	upgrade := time.Now().After(l.holdUntil)
	fault := l.request(ctx, address, body, upgrade, l.patience(len(body)))
	switch {
	case fault == nil && l.stream != nil:
		l.stream.probe(report, l.patience(0))
		return nil
	case fault == nil && upgrade:
		l.holdStreams(errNotUpgraded)
		return nil
	case fault == nil || isRefusal(fault) || ctx.Err() != nil:
		return fault
	}
	err := l.request(ctx, address, body, false, timeout)
	if err == nil && upgrade {
		l.holdStreams(fmt.Errorf("asked to upgrade the connection, %w", fault))
	}
	return err
}

// patience returns how long the receipt for so many bytes may take before it counts as lost.
func (l *Line) patience(size int) time.Duration {
	return min(leastPatience+3*l.roundTrip+time.Duration(size)*time.Second/slowRate, timeout)
}

// holdStreams makes each report a request for a while, which is longer after each failure of a stream.
func (l *Line) holdStreams(fault error) {
	l.streamFault = fault
	l.hold = min(max(firstHold, 2*l.hold), lastHold)
	l.holdUntil = time.Now().Add(l.hold)
	l.log.Debug("each report is a request for now", "for", l.hold, "cause", fault)
}

// Interrupted reports whether a stream has ended since the last call. Reports may have been lost with it.
// Call it before each Send.
func (l *Line) Interrupted() bool {
	if l.stream == nil || l.stream.fault() == nil {
		return false
	}
	fault := l.stream.fault()
	age := time.Since(l.stream.opened)
	l.Close()
	// A stream that is closed now and then is still worth having. One that stalls costs seconds of the sky each time.
	worthReopening := age > lastHold || (age > firstHold && !errors.Is(fault, errStalled))
	if worthReopening {
		l.hold = 0
	} else {
		l.holdStreams(fault)
	}
	return true
}

// Close ends the stream, if there is one.
func (l *Line) Close() {
	if l.stream != nil {
		l.stream.close()
		l.stream = nil
	}
}

func isRefusal(err error) bool { return errors.As(err, new(announce.Refusal)) }
