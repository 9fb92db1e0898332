// Package httpapi is the tracker's HTTP transport: it parses, calls the tracker
// and writes.
package httpapi

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"

	"github.com/anacrolix/torrent/bencode"
	"github.com/go-chi/chi/v5"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/upgrade"
	"github.com/sattorrent/sattorrent/tracker"
)

// New returns the tracker's routes. Until ready is closed, /readyz fails and
// announces wait, so that no client is told that there is no seed or channel.
func New(t *tracker.Tracker, ready <-chan struct{}) chi.Router {
	a := api{t, ready}
	router := chi.NewRouter()
	router.Get("/announce", a.announce)
	router.Get("/scrape", a.scrape)
	router.Post("/report", a.report)
	router.Get("/healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") })
	router.Get("/readyz", a.readyz)
	return router
}

type api struct {
	tracker *tracker.Tracker
	ready   <-chan struct{}
}

func (a api) readyz(w http.ResponseWriter, _ *http.Request) {
	select {
	case <-a.ready:
		_, _ = io.WriteString(w, "ready\n")
	default:
		http.Error(w, "checking the published data", http.StatusServiceUnavailable)
	}
}

func (a api) announce(w http.ResponseWriter, r *http.Request) {
	request, form, err := announce.ParseQuery(r.URL.RawQuery)
	if err != nil {
		refuse(w, http.StatusOK, err)
		return
	}
	select {
	case <-a.ready:
	case <-r.Context().Done():
		return
	}
	local, _ := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	remote, _ := netip.ParseAddrPort(r.RemoteAddr) // the server wrote it
	response, err := a.tracker.Announce(request, remote.Addr().Unmap().WithZone(""), local.AddrPort().Addr().Unmap())
	if err != nil {
		refuse(w, http.StatusOK, err)
		return
	}
	write(w, http.StatusOK, response.Encode(form))
}

func (a api) scrape(w http.ResponseWriter, r *http.Request) {
	hashes, err := announce.ParseScrape(r.URL.RawQuery)
	if err != nil {
		refuse(w, http.StatusOK, err)
		return
	}
	files := map[string]map[string]int{}
	for _, hash := range hashes {
		c := a.tracker.Scrape(hash)
		files[string(hash[:])] = map[string]int{"complete": c.Seeds, "incomplete": c.Leechers, "downloaded": c.Completed}
	}
	write(w, http.StatusOK, bencode.MustMarshal(map[string]map[string]map[string]int{"files": files}))
}

func (a api) report(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, announce.MaxReportSize))
	if err != nil {
		refuse(w, http.StatusRequestEntityTooLarge, err)
		return
	}
	report, err := announce.ParseReport(body)
	if err != nil {
		refuse(w, http.StatusBadRequest, err)
		return
	}
	receipt, err := a.tracker.Report(report)
	stream := func(conn net.Conn, in *bufio.Reader) { a.stream(conn, in, report.Identity, receipt) }
	switch {
	case err == nil && upgrade.Serve(w, r, announce.StreamProtocol, stream):
	case err == nil:
		write(w, http.StatusOK, bencode.MustMarshal(receipt))
	case errors.Is(err, tracker.ErrUnknownPeer):
		refuse(w, http.StatusNotFound, err)
	case errors.Is(err, tracker.ErrNotYours):
		refuse(w, http.StatusForbidden, err)
	default:
		refuse(w, http.StatusBadRequest, err)
	}
}

// refuse writes a failure. Stock clients read one only under status 200.
func refuse(w http.ResponseWriter, status int, err error) {
	write(w, status, bencode.MustMarshal(map[string]string{"failure reason": err.Error()}))
}

func write(w http.ResponseWriter, status int, body []byte) {
	w.Header().Set("Content-Type", "text/plain")
	w.Header()["Date"] = nil // a tenth of a receipt, paid for on the ground
	w.WriteHeader(status)
	_, _ = w.Write(body) // the peer may have gone
}
