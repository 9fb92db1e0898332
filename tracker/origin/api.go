package origin

import (
	"context"
	"io"
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/localapi"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/adminapi"
	"github.com/sattorrent/sattorrent/tracker/httpapi"
	"github.com/sattorrent/sattorrent/tracker/origin/internal/fence"
	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/tracker/web"
)

const apiPath = "/api/v1"

// apiRoutes starts the operator's API, and returns its routes with those of the dashboard.
func (s *server) apiRoutes() http.Handler {
	settings := s.options.API
	if settings == nil {
		return http.NotFoundHandler()
	}
	options := adminapi.Options{
		Tokens:  settings.Tokens,
		Proxied: settings.Proxied || len(s.options.Network.Proxies) > 0,
		Explain: s.hooks.Explain,
		Log:     s.log,
	}
	local := s.listenLocally()
	if local != nil {
		options.Local = &local.Offer
	}
	admin := adminapi.Open(s, options)
	s.spawn(func(ctx context.Context) {
		<-ctx.Done()
		admin.Close()
	})
	if local != nil {
		s.serveLocally(local, admin.Trusted())
	}

	router := chi.NewRouter()
	router.Mount(apiPath, admin.Routes)
	web.Mount(router, func() api.Status { return s.Status(0) })
	return router
}

// listenLocally opens the port for commands that can read the state folder. It returns nil if there is a token, which
// makes the port needless, or if it fails. A tracker on Redis may have no folder that it can write, and must still
// serve its sites.
func (s *server) listenLocally() *localapi.Server {
	if s.options.API.Tokens.Operator != "" {
		return nil
	}
	local, err := localapi.Listen(s.options.State)
	if err != nil {
		s.log.Warn("commands cannot prove access to the state folder, so the API needs a token", "error", err)
	}
	return local
}

func (s *server) serveLocally(local *localapi.Server, routes http.Handler) {
	secure := httpapi.Server{TLS: local.TLS, Log: s.log}
	handler := &httpapi.Handler{Tracker: s.tracker, Ready: s.ready, Others: http.StripPrefix(apiPath, routes)}
	s.workers.Go(func() error { return secure.Serve(s.ctx, local.Listener, handler) })
}

// apiFence is made anew for each request, since disks are mounted and links change while the tracker runs.
func (s *server) apiFence() fence.Fence {
	return fence.Within(s.options.API.Folders, s.options.State)
}

// Publish publishes for a caller of the API, who may name only paths in its folders.
func (s *server) Publish(ctx context.Context, r api.Request) (hash torrentfile.Hash, created bool, err error) {
	return s.publish(ctx, r, s.apiFence())
}

// Find returns the absolute path that a caller of the API means.
func (s *server) Find(path string) (string, error) { return s.apiFence().Find(path) }

// Backup writes the keys, the publications, the passkeys and the swarms as they stand.
func (s *server) Backup(w io.Writer) error {
	if err := s.tracker.Save(); err != nil {
		return err
	}
	return store.Backup(w, s.store, s.tracker.Snapshot())
}
