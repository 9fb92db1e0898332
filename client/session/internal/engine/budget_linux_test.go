package engine

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/client/internal/sessiontest"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/must"
)

func TestSeedsAnnounceInTurnAndThenHoldNoSocket(t *testing.T) {
	const seeds = 24
	const limit = 256
	var underWay, announces atomic.Int64
	var tooMany atomic.Bool
	answer := make(chan struct{})
	tracker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if underWay.Add(1) > int64(newBudget(limit).announces) {
			tooMany.Store(true)
		}
		select {
		case <-answer:
		case <-r.Context().Done():
		}
		underWay.Add(-1)
		announces.Add(1)
		_, _ = w.Write(announce.Response{Interval: time.Hour}.Append(nil, announce.Form{}))
	}))
	t.Cleanup(tracker.Close)
	c := Config{descriptors: limit}
	c.Site.Trackers = []string{tracker.URL + "/announce"}
	f := start(t, c)
	before := openSockets()

	// The tracker does not answer until all are seeding.
	for n := range seeds {
		data := sessiontest.NewData(t, fmt.Sprint(n), 10)
		f.wait(f.addIn(data.Dir, data))
	}
	close(answer)
	sample.Eventually(t, "every announce", func() bool { return announces.Load() >= seeds })
	if tooMany.Load() {
		t.Error("more announces were under way than the budget allows")
	}
	sample.Eventually(t, "the sockets to close", func() bool { return openSockets() <= before })
}

func openSockets() (n int) {
	for _, entry := range must.Get(os.ReadDir("/proc/self/fd")) {
		if info, err := os.Stat("/proc/self/fd/" + entry.Name()); err == nil && info.Mode()&os.ModeSocket != 0 {
			n++
		}
	}
	return n
}
