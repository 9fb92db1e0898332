// Package httpapi is the tracker's HTTP transport: it parses, calls the tracker
// and writes.
package httpapi

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"sync"

	"github.com/anacrolix/torrent/bencode"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/upgrade"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/access"
)

// Handler serves the peers' routes, each of which may have a passkey before it.
type Handler struct {
	Tracker *tracker.Tracker
	// Until Ready is closed, /readyz fails and announces wait, so that no client is told that there is no seed
	// or channel.
	Ready   <-chan struct{}
	Proxies access.Proxies
	Others  http.Handler // for every other route

	large     largeReads
	scratches sync.Pool
}

// scratch is the memory for one answer.
type scratch struct {
	peers [tracker.MaxNumWant]announce.Peer
	body  []byte
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	passkey, route := announce.SplitPath(r.URL.Path)
	switch get := r.Method == http.MethodGet; {
	case get && (route == "announce" || route == "announce.php"):
		h.announce(w, r, passkey)
	case get && (route == "scrape" || route == "scrape.php"):
		h.scrape(w, r, passkey)
	case get && route == "feed":
		h.feed(w, r, passkey)
	case r.Method == http.MethodPost && route == "report":
		h.report(w, r)
	case r.URL.Path == "/healthz":
		_, _ = io.WriteString(w, "ok\n")
	case r.URL.Path == "/readyz":
		h.readyz(w)
	default:
		h.Others.ServeHTTP(w, r)
	}
}

func (h *Handler) readyz(w http.ResponseWriter) {
	select {
	case <-h.Ready:
		_, _ = io.WriteString(w, "ready\n")
	default:
		http.Error(w, "checking the published data", http.StatusServiceUnavailable)
	}
}

func (h *Handler) client(r *http.Request) netip.Addr {
	remote, _ := netip.ParseAddrPort(r.RemoteAddr) // the server wrote it
	return h.Proxies.Client(remote.Addr().Unmap().WithZone(""), r.Header)
}

func (h *Handler) announce(w http.ResponseWriter, r *http.Request, passkey string) {
	select {
	case <-h.Ready:
	case <-r.Context().Done():
		return
	}
	s, ok := h.scratches.Get().(*scratch)
	if !ok {
		s = new(scratch)
	}
	defer h.scratches.Put(s)
	local, _ := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	write(w, http.StatusOK, h.answer(s, passkey, r.URL.RawQuery, h.client(r), local.AddrPort().Addr().Unmap()))
}

// answer returns the body for an announce, which may be a refusal: stock clients read one only under status 200.
func (h *Handler) answer(s *scratch, passkey, query string, remote, local netip.Addr) []byte {
	request, form, err := announce.ParseQuery(query)
	if err != nil {
		return failure(err)
	}
	request.Passkey = cmp.Or(passkey, request.Passkey)
	response, err := h.Tracker.Announce(request, tracker.Caller{Remote: remote, Local: local, Peers: s.peers[:]})
	if err != nil {
		return failure(err)
	}
	s.body = response.Append(s.body[:0], form)
	return s.body
}

func (h *Handler) scrape(w http.ResponseWriter, r *http.Request, passkey string) {
	hashes, inQuery, err := announce.ParseScrape(r.URL.RawQuery)
	var counts []tracker.Counts
	if err == nil {
		counts, err = h.Tracker.Scrape(hashes, h.client(r), cmp.Or(passkey, inQuery))
	}
	if err != nil {
		write(w, http.StatusOK, failure(err))
		return
	}
	files := map[string]map[string]int{}
	for i, c := range counts {
		files[string(hashes[i][:])] = map[string]int{"complete": c.Seeds, "incomplete": c.Leechers, "downloaded": c.Completed, "downloaders": c.Downloaders}
	}
	write(w, http.StatusOK, bencode.MustMarshal(map[string]map[string]map[string]int{"files": files}))
}

func (h *Handler) feed(w http.ResponseWriter, r *http.Request, passkey string) {
	feed, err := h.Tracker.Feed(h.client(r), cmp.Or(passkey, r.URL.Query().Get("passkey")))
	if err != nil {
		http.Error(w, err.Error(), http.StatusForbidden)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(feed) // the caller has gone
}

func (h *Handler) report(w http.ResponseWriter, r *http.Request) {
	if err := h.Tracker.Charge(h.client(r)); err != nil {
		write(w, http.StatusTooManyRequests, failure(err))
		return
	}
	body, err := h.readReport(w, r)
	if errors.Is(err, errBusy) {
		write(w, http.StatusServiceUnavailable, failure(err))
		return
	} else if err != nil {
		write(w, http.StatusRequestEntityTooLarge, failure(err))
		return
	}
	var receipt announce.Receipt
	report, err := announce.ParseReport(body)
	if err == nil {
		receipt, err = h.Tracker.Report(report)
	}
	stream := func(conn net.Conn, in *bufio.Reader) { h.stream(conn, in, h.client(r), report.Identity, receipt) }
	switch {
	case err == nil && upgrade.Serve(w, r, announce.StreamProtocol, stream):
	case err == nil:
		write(w, http.StatusOK, bencode.MustMarshal(receipt))
	case errors.Is(err, tracker.ErrUnknownPeer):
		write(w, http.StatusNotFound, failure(err))
	case errors.Is(err, tracker.ErrNotYours):
		write(w, http.StatusForbidden, failure(err))
	default:
		write(w, http.StatusBadRequest, failure(err))
	}
}

// failure says when to come back (BEP 31), if the refusal is for want of room.
func failure(err error) []byte {
	body := struct {
		Reason  string `bencode:"failure reason"`
		Minutes int    `bencode:"retry in,omitempty"`
	}{Reason: err.Error()}
	// The limit on an address's rate lifts within a second, and a crowd behind one must not miss its broadcast.
	if errors.Is(err, tracker.ErrFull) || errors.Is(err, tracker.ErrCrowded) {
		body.Minutes = 2
	}
	return bencode.MustMarshal(body)
}

func write(w http.ResponseWriter, status int, body []byte) {
	w.Header().Set("Content-Type", "text/plain")
	w.Header()["Date"] = nil // a tenth of a receipt, paid for on the ground
	w.WriteHeader(status)
	_, _ = w.Write(body) // the peer may have gone
}
