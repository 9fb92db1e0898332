package reportline

import (
	"bufio"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anacrolix/torrent/bencode"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/httpclient"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/upgrade"
)

func TestMain(m *testing.M) { testnet.Main(m) }

// tracker accepts reports by the protocol's rules of numbering. On a stream it answers only the first, and gaps.
type tracker struct {
	// swallowAfter is how many frames of each stream get through, if it is not nil. The rest vanish.
	swallowAfter *int
	closeAfter   int // frames of each stream, if not zero

	mu       sync.Mutex
	last     uint64
	requests int
	streamed int
}

func (k *tracker) apply(body []byte) (receipt []byte, gap bool) {
	report := must.Get(announce.ParseReport(body))
	k.mu.Lock()
	defer k.mu.Unlock()
	gap = !report.Full && (k.last == 0 || report.Number > k.last+1)
	if !gap {
		k.last = max(k.last, report.Number)
	}
	if report.Key != "" {
		k.requests++
	} else if !gap {
		k.streamed++
	}
	return bencode.MustMarshal(announce.Receipt{IntervalMS: 20, WantFull: gap}), gap
}

func (k *tracker) counts() (last uint64, requests, streamed int) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.last, k.requests, k.streamed
}

func (k *tracker) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodPost || r.URL.Path != "/report" {
		http.NotFound(w, r)
		return
	}
	receipt, _ := k.apply(must.Get(io.ReadAll(r.Body)))
	stream := func(conn net.Conn, in *bufio.Reader) {
		_ = upgrade.WriteFrame(conn, receipt) // the read will fail too
		for n := 0; k.closeAfter == 0 || n < k.closeAfter; n++ {
			body, err := upgrade.ReadFrame(in)
			if err != nil {
				return
			}
			if k.swallowAfter != nil && n >= *k.swallowAfter {
				continue
			}
			if receipt, gap := k.apply(body); gap {
				_ = upgrade.WriteFrame(conn, receipt)
			}
		}
	}
	if !upgrade.Serve(w, r, announce.StreamProtocol, stream) {
		_, _ = w.Write(receipt) // the site may have given up
	}
}

// onUpgrade puts a handler in front of the tracker's for requests that ask for a stream.
func (k *tracker) onUpgrade(proxy http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Upgrade") != "" {
			proxy(w, r)
		} else {
			k.ServeHTTP(w, r)
		}
	}
}

// serve returns the announce URL of a new server.
func serve(t *testing.T, h http.Handler) *url.URL {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return must.Get(url.Parse(server.URL + "/announce"))
}

func direct(tracker *url.URL) announce.Route {
	return announce.Route{Asked: tracker, Answered: tracker}
}

// site numbers reports as a reporter does.
type site struct {
	*Line
	t        *testing.T
	route    announce.Route
	number   uint64
	wantFull atomic.Int32
}

func newSite(t *testing.T, route announce.Route) *site {
	s := &site{t: t, route: route}
	receive := func(r announce.Receipt) {
		if r.WantFull {
			s.wantFull.Add(1)
		}
	}
	s.Line = New(httpclient.New(nil), receive, slog.New(slog.DiscardHandler))
	t.Cleanup(s.Close)
	return s
}

func (s *site) report() error {
	s.number++
	return s.Send(s.t.Context(), s.route, announce.Report{
		Identity: announce.Identity{Key: "k"},
		Number:   s.number,
		Full:     s.Interrupted() || s.number == 1,
		Pieces:   bitfield.New(4),
	})
}

// reportUntil reports every few milliseconds, for less time than the heartbeat would take to reveal a fault.
func (s *site) reportUntil(what string, done func() bool) {
	s.t.Helper()
	for deadline := time.Now().Add(announce.Heartbeat); !done(); time.Sleep(5 * time.Millisecond) {
		if err := s.report(); err != nil && s.stream == nil || time.Now().After(deadline) {
			s.t.Fatalf("waiting for %s: %v", what, err)
		}
	}
}

func (s *site) wantStream(k *tracker) {
	s.t.Helper()
	s.reportUntil("reports on a stream", func() bool {
		_, _, streamed := k.counts()
		return streamed >= 3
	})
}

func skipIfShort(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for seconds")
	}
}

func TestReportsUseOneStreamWhereThePathAllowsIt(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	k := new(tracker)
	s := newSite(t, direct(serve(t, k)))
	s.wantStream(k)
	for range 2 {
		s.reportUntil("the answer to a probe", func() bool { return s.stream != nil && len(s.stream.answered) > 0 })
		<-s.stream.answered
	}
	if _, requests, _ := k.counts(); requests != 1 || s.wantFull.Load() > 0 {
		t.Errorf("%d reports were requests, and %d probes led to a full report", requests, s.wantFull.Load())
	}
}

func TestAReportIsRepeatedWhereARedirectLeads(t *testing.T) {
	for _, status := range []int{301, 302, 303, 307, 308} {
		k := new(tracker)
		moved := announce.Beside(serve(t, k), "report")
		s := newSite(t, direct(serve(t, http.RedirectHandler(moved.String(), status))))
		s.wantStream(k)
	}
}

func TestReportsAreTriedAtBothEndsOfAnAnnouncesRedirect(t *testing.T) {
	for _, atOldAddress := range []bool{false, true} {
		k := new(tracker)
		route := announce.Route{Asked: serve(t, http.NotFoundHandler()), Answered: serve(t, k)}
		if atOldAddress {
			route.Asked, route.Answered = route.Answered, route.Asked
		}
		newSite(t, route).wantStream(k)
	}
}

func TestReportsFollowANewRoute(t *testing.T) {
	first := &tracker{closeAfter: 1}
	second := new(tracker)
	s := newSite(t, direct(serve(t, first)))
	must.Do(s.report())
	s.route = direct(serve(t, second))
	s.reportUntil("a report at the second tracker", func() bool {
		_, requests, _ := second.counts()
		return requests > 0
	})
}

func TestReportsBecomeRequestsBehindAProxyThatSpoilsStreams(t *testing.T) {
	t.Parallel()
	itself := func(k *tracker) http.Handler { return k }
	front := func(proxy http.HandlerFunc) func(*tracker) http.Handler {
		return func(k *tracker) http.Handler { return k.onUpgrade(proxy) }
	}
	for name, c := range map[string]struct {
		tracker *tracker
		path    func(*tracker) http.Handler
		fault   string
	}{
		"strips": {new(tracker), func(k *tracker) http.Handler {
			return k.onUpgrade(func(w http.ResponseWriter, r *http.Request) {
				r.Header.Del("Upgrade")
				k.ServeHTTP(w, r)
			})
		}, "does not reach"},
		"refuses": {new(tracker), front(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusForbidden)
		}), "403"},
		"hangs up": {new(tracker), front(func(http.ResponseWriter, *http.Request) {
			panic(http.ErrAbortHandler)
		}), "asked to upgrade"},
		"buffers the receipts": {new(tracker), front(func(w http.ResponseWriter, r *http.Request) {
			upgrade.Serve(w, r, announce.StreamProtocol, func(_ net.Conn, in *bufio.Reader) {
				_, _ = in.WriteTo(io.Discard)
			})
		}), "no receipt"},
		"buffers the reports": {&tracker{swallowAfter: new(0)}, itself, "held up"},
		"drops it later":      {&tracker{swallowAfter: new(5)}, itself, "held up"},
		"cuts it":             {&tracker{closeAfter: 5}, itself, "is cut"},
	} {
		t.Run(name, func(t *testing.T) {
			if c.fault == "held up" || c.fault == "no receipt" {
				skipIfShort(t)
			}
			t.Parallel()
			s := newSite(t, direct(serve(t, c.path(c.tracker))))
			s.reportUntil("reports as requests", func() bool {
				last, requests, _ := c.tracker.counts()
				return requests >= 5 && last == s.number
			})
			if s.streamFault == nil || !strings.Contains(s.streamFault.Error(), c.fault) {
				t.Errorf("the fault is %v", s.streamFault)
			}
		})
	}
}

func TestAStreamIsTriedAgainAfterAWhile(t *testing.T) {
	k := new(tracker)
	var refused atomic.Bool
	s := newSite(t, direct(serve(t, k.onUpgrade(func(w http.ResponseWriter, r *http.Request) {
		if refused.CompareAndSwap(false, true) {
			w.WriteHeader(http.StatusBadGateway)
		} else {
			k.ServeHTTP(w, r)
		}
	}))))
	must.Do(s.report())
	s.holdUntil = s.holdUntil.Add(-firstHold)
	s.wantStream(k)
}

func TestAFailedReportNamesItsCause(t *testing.T) {
	answer := func(status int, body string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
			must.Get(io.WriteString(w, body))
		}
	}
	for want, h := range map[string]http.Handler{
		"405 Method Not Allowed":  answer(http.StatusMethodNotAllowed, "<html>"),
		"not a tracker's receipt": answer(http.StatusOK, "d8:intervali60ee"),
		"unknown peer":            answer(http.StatusNotFound, "d14:failure reason12:unknown peere"),
		"names no URL":            answer(http.StatusFound, ""),
		"redirected more than 10": http.RedirectHandler("/report", http.StatusFound),
	} {
		err := newSite(t, direct(serve(t, h))).report()
		if err == nil || !strings.Contains(err.Error(), want) || isRefusal(err) != (want == "unknown peer") {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestCheckFindsAStreamThatIsBufferedAndChangesNothing(t *testing.T) {
	t.Parallel()
	for k, want := range map[*tracker]error{new(tracker): nil, {swallowAfter: new(0)}: errStalled} {
		fault, err := Check(t.Context(), httpclient.New(nil), direct(serve(t, k)), announce.Identity{Key: "k"}, 4)
		if last, _, _ := k.counts(); err != nil || !errors.Is(fault, want) || last != 0 {
			t.Errorf("%v, %v; report %d was applied", fault, err, last)
		}
	}
}
