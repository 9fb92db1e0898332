// Package adminapi serves the operator's API and the stations, under /api/v1. It only parses requests, calls a Backend
// and writes answers. A program that wants a whole tracker should use tracker/origin, which mounts this package.
//
// Open lists the routes, and openapi.yaml describes them. access.go decides who may call, and jobs.go runs the
// publications that outlast their requests.
package adminapi

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"io"
	"log/slog"
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/uplink/station"
)

//go:embed openapi.yaml
var description []byte

// Backend is what the API acts on. Its errors that match api.ErrInvalid, api.ErrForbidden or api.ErrNotFound are
// answered with 400, 403 or 404, and all others with 500.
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

// Finder is a Backend that can turn the Path of a Request into an absolute one. Only with a Finder can a caller ask
// for the status of one path.
type Finder interface {
	Find(path string) (absolute string, err error)
}

// Tokens say who may call. Without a token only this host may call, and never for what gives out keys: a backup, a new
// passkey or a station's connection.
type Tokens struct {
	Operator string
	Station  string // if it is empty, stations give the operator's token
}

// Options say how the API is served.
type Options struct {
	Tokens Tokens
	// Proxied says that a proxy is in front, so that a request from this host may be anyone's.
	Proxied bool
	// Local, if set, is where API.Trusted is served. Callers that are refused for want of a token are told of it.
	Local *api.Local
	// Explain, if set, rewrites each error before it is sent, so that a program can add advice of its own.
	Explain func(error) error
	Log     *slog.Logger // nil for none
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
	options.Log = cmp.Or(options.Log, slog.New(slog.DiscardHandler))
	if options.Explain == nil {
		options.Explain = func(err error) error { return err }
	}
	h := handler{backend: b, options: options, jobs: &jobs{backend: b, log: options.Log, explain: options.Explain}}

	router := chi.NewRouter()
	router.NotFound(func(w http.ResponseWriter, _ *http.Request) {
		h.refuse(w, http.StatusNotFound, errors.New("there is no such route; /api/v1/openapi.yaml lists them"))
	})
	router.Get("/openapi.yaml", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/yaml")
		_, _ = w.Write(description) // the caller may have gone
	})

	tokens := options.Tokens
	stationToken := cmp.Or(tokens.Station, tokens.Operator)
	stations := router.With(h.guard(rule{token: stationToken, wrongToken: api.ErrWrongStationToken, givesKeys: true}))
	stations.Get("/station", h.station)

	keys := router.With(h.guard(rule{token: tokens.Operator, wrongToken: api.ErrWrongToken, givesKeys: true}))
	keys.Get("/backup", h.backup)
	keys.Post("/passkeys", h.grant)

	operator := router.With(h.guard(rule{token: tokens.Operator, wrongToken: api.ErrWrongToken}))
	operator.Get("/status", h.status)
	operator.Post("/publications", h.publish)
	operator.Get("/publications/{hash}", h.withHash(h.publication))
	operator.Delete("/publications/{hash}", h.withHash(h.unpublish))
	operator.Get("/publications/{hash}/torrent", h.withHash(h.metainfo))
	operator.Get("/jobs/{id}", h.job)
	operator.Delete("/jobs/{id}", h.cancelJob)
	operator.Get("/passkeys", h.passkeys)
	operator.Delete("/passkeys", h.revoke)
	return &API{Routes: router, jobs: h.jobs}
}
