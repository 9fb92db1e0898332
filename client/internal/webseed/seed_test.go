package webseed

import (
	"net/http"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/httpclient"
)

func TestRetryAfterIsReadByTheServersClockAndBounded(t *testing.T) {
	const date = "Mon, 01 Jan 2001 00:00:00 GMT"
	for value, want := range map[string]time.Duration{
		"7":                             7 * time.Second,
		"Mon, 01 Jan 2001 00:01:00 GMT": time.Minute,
		"999999":                        maxRetryAfter,
		"soon":                          0,
	} {
		if got := retryAfter(http.Header{"Retry-After": {value}, "Date": {date}}); got != want {
			t.Errorf("%q: got %v, want %v", value, got, want)
		}
	}
}

func TestABusySeedGetsAPauseAndFewerConnections(t *testing.T) {
	s := newSeed(newFixture(t, manyFiles(1, 1, 1)).torrent, "", "")
	now := time.Now()
	s.runs = 3
	s.note(now, 0, busyError{httpclient.StatusError(http.StatusTooManyRequests), time.Minute})
	s.runs = 0
	if s.ready(now.Add(time.Minute-time.Second)) || !s.ready(now.Add(time.Minute)) || s.maxRuns != 2 {
		t.Errorf("it waits until %v, and allows %d runs", s.askedToWait.Sub(now), s.maxRuns)
	}
}

func TestAWrongPieceGetsOneMoreChance(t *testing.T) {
	f := newFixture(t, manyFiles(1, 1, 1))
	s := newSeed(f.torrent, "", "")
	offered := func(at time.Time) bool {
		from, to := s.choose(at, f.wanted, func(int) bool { return true })
		return to > from
	}
	now := time.Now()
	s.note(now, 0, storage.ErrHash)
	if offered(now) || !offered(now.Add(lastRecheck)) {
		t.Error("the second try does not wait for the recheck")
	}
	s.note(now, 0, storage.ErrHash)
	if offered(now.Add(2 * lastRecheck)) {
		t.Error("there is a third try")
	}
}
