// Package adminapi serves the operator's API and the stations, under /api/v1. It
// parses, calls a Backend and writes.
package adminapi

import (
	"bufio"
	"cmp"
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"mime"
	"net"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/upgrade"
	"github.com/sattorrent/sattorrent/uplink/station"
)

const (
	defaultSites = 100
	maxSites     = 100_000
)

//go:embed openapi.yaml
var description []byte

// Backend is what the API acts on. It marks its refusals with api.Refuse.
type Backend interface {
	Status(sites int) api.Status
	Publish(context.Context, api.Request) (hash torrentfile.Hash, created bool, err error)
	Unpublish(torrentfile.Hash) error
	Metainfo(torrentfile.Hash) (name string, data []byte, err error)
	Passkeys() api.Passkeys
	Grant(site string) (api.Passkey, error)
	Revoke(site string) error
	Backup(io.Writer) error
	// Station returns a beam that a station sends. An empty name will do if there is only one.
	Station(beam string) (*station.Remote, error)
}

// Finder is a Backend that can say which path a Request's Path stands for. With any other, a status ignores its path.
type Finder interface {
	Find(path string) (absolute string, err error)
}

// Tokens say who may call. Where one is empty, only this host may, and it gets no backup, passkey or station's warrant.
type Tokens struct {
	Operator string
	Station  string // empty for the operator's
}

// Options say how the API is served.
type Options struct {
	Tokens Tokens
	// Proxied says that a proxy is in front, so that a request from this host may be anyone's.
	Proxied bool
	// Local, if set, is where API.Trusted is served. Callers that are refused for want of a token are told of it.
	Local *api.Local
	Log   *slog.Logger // nil for none
}

// API is the routes, and the publications that they have begun.
type API struct {
	Routes chi.Router // to be mounted at /api/v1
	jobs   *jobs
}

// Close ends the publications that are under way, and waits for them.
func (a *API) Close() { a.jobs.close() }

// New returns the routes, to be mounted at /api/v1.
func New(b Backend, tokens Tokens) chi.Router { return Open(b, Options{Tokens: tokens}).Routes }

// Open returns the API of a backend.
func Open(b Backend, options Options) *API {
	h := handler{backend: b, jobs: &jobs{backend: b, log: cmp.Or(options.Log, slog.New(slog.DiscardHandler))}}
	router := chi.NewRouter()
	router.NotFound(func(w http.ResponseWriter, _ *http.Request) {
		refuse(w, http.StatusNotFound, errors.New("there is no such route; /api/v1/openapi.yaml lists them"))
	})
	router.Get("/openapi.yaml", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/yaml")
		_, _ = w.Write(description) // the caller may have gone
	})
	tokens := options.Tokens
	stations := router.With(guard{
		token:     cmp.Or(tokens.Station, tokens.Operator),
		flag:      "--station-token, or its --token if it has none,",
		givesKeys: true,
		options:   options,
	}.wrap)
	stations.Get("/station", h.station)

	keys := router.With(guard{token: tokens.Operator, flag: "--token", givesKeys: true, options: options}.wrap)
	keys.Get("/backup", h.backup)
	keys.Post("/passkeys", h.grant)

	operator := router.With(guard{token: tokens.Operator, flag: "--token", options: options}.wrap)
	operator.Get("/status", h.status)
	operator.Post("/publications", h.publish)
	operator.Get("/publications/{hash}", withHash(h.publication))
	operator.Delete("/publications/{hash}", withHash(h.unpublish))
	operator.Get("/publications/{hash}/torrent", withHash(h.metainfo))
	operator.Get("/jobs/{id}", h.job)
	operator.Delete("/jobs/{id}", h.callOff)
	operator.Get("/passkeys", h.passkeys)
	operator.Delete("/passkeys", h.revoke)
	return &API{Routes: router, jobs: h.jobs}
}

type handler struct {
	backend Backend
	jobs    *jobs
}

func withHash(do func(http.ResponseWriter, *http.Request, torrentfile.Hash) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		hash, err := torrentfile.ParseHash(chi.URLParam(r, "hash"))
		if err != nil {
			refuse(w, http.StatusBadRequest, err)
		} else if err := do(w, r, hash); err != nil {
			fail(w, err)
		}
	}
}

func (h handler) snapshot(query url.Values) (api.Status, error) {
	sites, err := strconv.Atoi(cmp.Or(query.Get("sites"), strconv.Itoa(defaultSites)))
	if err != nil || sites < 0 || sites > maxSites {
		return api.Status{}, api.Refuse(api.ErrInvalid, fmt.Errorf("sites is a number from 0 to %d", maxSites))
	}
	return h.backend.Status(sites), nil
}

func (h handler) status(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	status, err := h.snapshot(query)
	if err != nil {
		fail(w, err)
		return
	}
	if finder, ok := h.backend.(Finder); ok && query.Get("path") != "" {
		path, err := finder.Find(query.Get("path"))
		status.Torrents = slices.DeleteFunc(status.Torrents, func(t api.Torrent) bool {
			return err != nil || filepath.Join(t.Dir, t.Name) != torrentfile.AsText(path)
		})
	}
	write(w, http.StatusOK, status)
}

func (h handler) publication(w http.ResponseWriter, r *http.Request, hash torrentfile.Hash) error {
	return h.describe(w, r, hash, http.StatusOK)
}

func (h handler) describe(w http.ResponseWriter, r *http.Request, hash torrentfile.Hash, code int) error {
	status, err := h.snapshot(r.URL.Query())
	if err != nil {
		return err
	}
	for _, t := range status.Torrents {
		if t.InfoHash == hash.String() {
			write(w, code, t)
			return nil
		}
	}
	return api.NotPublished(hash)
}

func (h handler) unpublish(w http.ResponseWriter, _ *http.Request, hash torrentfile.Hash) error {
	err := h.backend.Unpublish(hash)
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func (h handler) metainfo(w http.ResponseWriter, _ *http.Request, hash torrentfile.Hash) error {
	name, data, err := h.backend.Metainfo(hash)
	if err == nil {
		w.Header().Set("Content-Type", "application/x-bittorrent")
		w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name + ".torrent"}))
		_, _ = w.Write(data) // the caller may have gone
	}
	return err
}

// backup may fail after it has begun. The reader then finds that the backup has no end.
func (h handler) backup(w http.ResponseWriter, _ *http.Request) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Hour)) // or the server's own will do
	w.Header().Set("Content-Type", "application/gzip")
	w.Header().Set("Cache-Control", "no-store")
	if err := h.backend.Backup(w); err != nil {
		fail(w, err)
	}
}

func (h handler) station(w http.ResponseWriter, r *http.Request) {
	remote, err := h.backend.Station(r.URL.Query().Get("beam"))
	if err != nil {
		fail(w, err)
	} else if !upgrade.Serve(w, r, station.Protocol, func(conn net.Conn, in *bufio.Reader) { remote.Serve(conn, in, r.RemoteAddr) }) {
		w.Header().Set("Upgrade", station.Protocol)
		refuse(w, http.StatusUpgradeRequired, errors.New("a station must upgrade to "+station.Protocol+"; a proxy on the way has to pass that on"))
	}
}

func fail(w http.ResponseWriter, err error) {
	code := http.StatusInternalServerError
	switch {
	case errors.Is(err, api.ErrForbidden):
		code = http.StatusForbidden
	case errors.Is(err, api.ErrNotFound):
		code = http.StatusNotFound
	case errors.Is(err, api.ErrInvalid):
		code = http.StatusBadRequest
	}
	refuse(w, code, err)
}

func refuse(w http.ResponseWriter, code int, err error) {
	write(w, code, api.Failure{Error: err.Error()})
}

// answer is what the API writes as JSON.
type answer interface {
	api.Status | api.Torrent | api.Job | api.Passkey | api.Passkeys | api.Failure
}

func write[B answer](w http.ResponseWriter, code int, body B) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(body) // the caller may have gone
}
