package reporter

import (
	"bytes"
	"compress/gzip"
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/httpclient"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

func TestMain(m *testing.M) { testnet.Main(m) }

// tracker counts every dish, and compresses its receipts.
type tracker struct {
	url       *url.URL
	status    atomic.Int32 // to answer with in place of a receipt, if not zero
	last      atomic.Pointer[announce.Report]
	forgotten int
}

func (k *tracker) Route() announce.Route { return announce.Route{Asked: k.url, Answered: k.url} }

func (k *tracker) Forgotten() { k.forgotten++ }

func (k *tracker) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if status := k.status.Load(); status != 0 {
		w.WriteHeader(int(status))
		return
	}
	k.last.Store(new(must.Get(announce.ParseReport(must.Get(io.ReadAll(r.Body))))))
	packed := gzip.NewWriter(w)
	defer packed.Close()
	must.Get(io.WriteString(packed, "d7:countedi1e11:interval msi60000ee"))
}

func startTracker(t *testing.T) *tracker {
	k := new(tracker)
	server := httptest.NewServer(k)
	t.Cleanup(server.Close)
	k.url = must.Get(url.Parse(server.URL + "/passkey/announce"))
	return k
}

func (k *tracker) reporter(t *testing.T, have bitfield.Bitfield, log io.Writer) *Reporter {
	r := New(Config{
		Identity: announce.Identity{Key: "k"},
		Client:   httpclient.New(nil),
		Tracker:  k,
		Snapshot: func() Snapshot { return Snapshot{Inventory: Inventory{Have: have.Clone()}, Hearing: true} },
		Log:      slog.New(slog.NewTextHandler(log, nil)),
	})
	t.Cleanup(r.Close)
	return r
}

func TestOnlyNewsIsReportedAndAllOfItAfterAFailure(t *testing.T) {
	k := startTracker(t)
	have := bitfield.Of(4, 0)
	r := k.reporter(t, have, io.Discard)
	if !r.report(t.Context(), false) || !k.last.Load().Full || !r.Standing().Counted {
		t.Fatalf("the first report is %+v, and the standing %+v", k.last.Load(), r.Standing())
	}
	if r.report(t.Context(), false) {
		t.Error("it reports with no news")
	}
	have.Set(1)
	if !r.report(t.Context(), false) || !k.last.Load().Pieces.Equal(bitfield.Of(4, 1)) {
		t.Errorf("a new piece is reported as %+v", k.last.Load())
	}

	k.status.Store(http.StatusNotFound)
	r.report(t.Context(), true)
	if k.forgotten != 1 || !r.Standing().Failing {
		t.Error("it has not noticed that the tracker has forgotten it")
	}
	k.status.Store(0)
	if !r.report(t.Context(), false) || !k.last.Load().Pieces.Equal(have) || r.Standing().Failing {
		t.Errorf("after a failure it reports %+v", k.last.Load())
	}
}

func TestTheUserIsToldOnceThatReportsFailAndOnceThatTheyWorkAgain(t *testing.T) {
	k := startTracker(t)
	var log bytes.Buffer
	r := k.reporter(t, bitfield.New(4), &log)
	k.status.Store(http.StatusForbidden)
	r.report(t.Context(), true)
	if log.Len() > 0 {
		t.Error("one failure leads to", &log)
	}
	r.failingSince = r.failingSince.Add(-warnAfter)
	for _, status := range []int32{http.StatusForbidden, http.StatusForbidden, 0, 0} {
		k.status.Store(status)
		r.report(t.Context(), true)
	}
	lines := strings.Split(strings.TrimSpace(log.String()), "\n")
	if len(lines) != 2 || !strings.Contains(lines[0], "403 Forbidden") || !strings.Contains(lines[1], "again") {
		t.Error(&log)
	}
	if strings.Contains(log.String(), "passkey") {
		t.Error("the log shows the passkey")
	}
}

// A tracker that missed the first download's "stopped" ignores any number that it has had.
func TestALaterDownloadNumbersItsReportsHigher(t *testing.T) {
	k := startTracker(t)
	var last uint64
	for range 2 {
		r := k.reporter(t, bitfield.New(4), io.Discard)
		for range 3 {
			r.report(t.Context(), true)
			number := k.last.Load().Number
			if number <= last {
				t.Fatalf("report %d follows report %d", number, last)
			}
			last = number
			time.Sleep(minGap)
		}
	}
}

func TestRunReportsEachNewPieceAndWhenAsked(t *testing.T) {
	k := startTracker(t)
	var have atomic.Pointer[bitfield.Bitfield]
	have.Store(new(bitfield.Of(4, 0)))
	heard := make(chan struct{})
	r := k.reporter(t, bitfield.Bitfield{}, io.Discard)
	r.config.Heard = heard
	r.config.Snapshot = func() Snapshot { return Snapshot{Inventory: Inventory{Have: *have.Load()}, Hearing: true} }
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	defer running.Wait()
	defer stop()

	close(heard)
	sample.Eventually(t, "the first receipt", func() bool { return r.Standing().Counted })
	have.Store(new(bitfield.Of(4, 0, 2)))
	sample.Eventually(t, "the new piece", func() bool { return k.last.Load().Pieces.Equal(bitfield.Of(4, 2)) })
	number := k.last.Load().Number
	r.Soon()
	sample.Eventually(t, "a report with no news", func() bool { return k.last.Load().Number > number })
}

func TestAReportHoldsTheChangesUnlessAPieceWasLost(t *testing.T) {
	begun := bitfield.Of(2, 0)
	was := Inventory{
		Have:     bitfield.Of(4, 0),
		Deficits: map[generation.Key]int{"a": 1, "b": 2},
		Begun:    map[int]bitfield.Bitfield{1: begun, 2: begun},
	}
	is := Inventory{
		Have:     bitfield.Of(4, 0, 1),
		Deficits: map[generation.Key]int{"b": 2},
		Begun:    map[int]bitfield.Bitfield{2: begun},
	}
	r := is.since(was)
	deficit, withdrawn := r.Deficits["a"]
	if r.Full || !r.Pieces.Equal(bitfield.Of(4, 1)) || !withdrawn || deficit != 0 || len(r.Deficits)+len(r.Begun) != 2 {
		t.Errorf("%+v", r)
	}
	r = was.since(is)
	if !r.Full || !r.Pieces.Equal(was.Have) {
		t.Errorf("%+v", r)
	}
}
