package client

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"net/url"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
)

const (
	firstRetry = time.Second
	lastRetry  = 2 * time.Minute
	// deferralSpread keeps a crowd that was refused together from coming back together.
	deferralSpread = 10 * time.Second
)

// retries is how a tier has been failing.
type retries struct {
	failures int           // in a row
	pause    time.Duration // after the last round of them
	deferred map[*url.URL]deferral
}

// deferral is a tracker's wish to be left alone.
type deferral struct {
	announce.Deferral
	until time.Time
}

// next turns to the tier's next tracker.
func (t *tier) next() { t.urls = append(t.urls[1:], t.urls[0]) }

// heed notes a refusal by the tracker in use, if it says when to ask again.
func (t *tier) heed(now time.Time, err error) {
	if d, ok := errors.AsType[announce.Deferral](err); ok {
		if t.deferred == nil {
			t.deferred = map[*url.URL]deferral{}
		}
		t.deferred[t.urls[0]] = deferral{d, now.Add(d.Wait + rand.N(deferralSpread))}
	}
}

// settle takes the outcome of an announce, and returns the least and the most time until the next.
// After a failure that is to the next tracker: at once, until all have failed.
func (t *tier) settle(now time.Time, r announce.Response, err error) (least, most time.Duration) {
	if err == nil {
		t.failures = 0
		t.pause = 0
		return intervals(r)
	}
	t.next()
	t.failures++
	if t.failures%len(t.urls) != 0 {
		return 0, 0
	}
	t.pause = min(max(firstRetry, 2*t.pause), lastRetry)
	soonest := announce.Never
	for _, u := range t.urls {
		soonest = min(soonest, t.deferred[u].until.Sub(now))
	}
	wait := max(t.pause, soonest)
	return wait, wait
}

// warn tells the user of a failure in the first round of them. It comes before settle.
func (t *tier) warn(log *slog.Logger, err error) {
	if err == nil || t.failures >= len(t.urls) {
		return
	}
	message := "cannot announce, and will keep trying"
	if d, _ := errors.AsType[announce.Deferral](err); d.Wait == announce.Never {
		message = "cannot announce, and will not ask this tracker again"
	}
	log.Warn(message, "tracker", t.urls[0].Host, "error", err) // the rest of the URL may hold a passkey
}
