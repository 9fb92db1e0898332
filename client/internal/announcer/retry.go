package announcer

import (
	"errors"
	"math/rand/v2"
	"net/url"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
)

const (
	// Once every tracker of a tier has failed, the tier pauses for firstRetry, and then twice as long each time.
	firstRetry = time.Second
	lastRetry  = 2 * time.Minute
	// deferralSpread keeps a crowd that was refused together from coming back together.
	deferralSpread = 10 * time.Second
)

// retries records a tier's recent failures.
type retries struct {
	failures int           // announces that have failed in a row
	pause    time.Duration // that followed the last round in which every tracker failed
	deferred map[*url.URL]deferral
}

// deferral is a tracker's request not to be asked again for some time (BEP 31).
type deferral struct {
	announce.Deferral
	until time.Time
}

// noteDeferral remembers a refusal by the tracker in use, if that says when to ask again.
func (t *Tier) noteDeferral(now time.Time, err error) {
	refusal, ok := errors.AsType[announce.Deferral](err)
	if !ok {
		return
	}
	if t.deferred == nil {
		t.deferred = map[*url.URL]deferral{}
	}
	until := now.Add(refusal.Wait + rand.N(deferralSpread))
	t.deferred[t.current()] = deferral{Deferral: refusal, until: until}
}

// schedule returns the least and the most time until the next announce, given the outcome of the last. After a
// failure it turns to the next tracker, which is due at once unless all have failed.
func (t *Tier) schedule(now time.Time, r announce.Response, err error) (least, most time.Duration) {
	if err == nil {
		t.failures = 0
		t.pause = 0
		return intervals(r)
	}

	t.rotate()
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

// warn tells the user of each tracker's first failure in a row. Call it before schedule, which changes the tracker.
func (t *Tier) warn(err error) {
	if err == nil || t.failures >= len(t.urls) {
		return
	}
	message := "cannot announce, and will keep trying"
	if refusal, _ := errors.AsType[announce.Deferral](err); refusal.Wait == announce.Never {
		message = "cannot announce, and will not ask this tracker again"
	}
	t.log.Warn(message, "tracker", t.current().Host, "error", err) // the rest of the URL may hold a passkey
}
