package origin

import (
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/sattorrent/sattorrent/cmd/internal/localapi"
	"github.com/sattorrent/sattorrent/tracker/adminapi"
	"github.com/sattorrent/sattorrent/tracker/httpapi"
)

const apiPath = "/api/v1"

// mountAPI adds the operator's API to a router. With no token, it also serves it to those who can read the state.
func (o *Origin) mountAPI(router chi.Router) {
	c := o.config
	options := adminapi.Options{Tokens: c.Tokens, Proxied: c.Proxied, Log: c.Log}
	local := o.listenLocally()
	if local != nil {
		options.Local = &local.Offer
	}
	routes := adminapi.Open(o, options)
	router.Mount(apiPath, routes.Routes)
	o.workers.Go(func() error {
		<-o.ctx.Done()
		routes.Close()
		return nil
	})
	if local == nil {
		return
	}
	server := httpapi.Server{TLS: local.TLS, Log: c.Log}
	trusted := http.StripPrefix(apiPath, routes.Trusted())
	handler := &httpapi.Handler{Tracker: o.tracker, Ready: o.ready, Others: trusted}
	o.workers.Go(func() error { return server.Serve(o.ctx, local.Listener, handler) })
}

// listenLocally returns nil where a token does the job. A tracker on Redis may have no folder that it can write, and
// sites are served all the same.
func (o *Origin) listenLocally() *localapi.Server {
	if o.config.Tokens.Operator != "" {
		return nil
	}
	local, err := localapi.Listen(o.config.State)
	if err != nil {
		o.config.Log.Warn("commands cannot prove access to the state folder, so the API needs a token", "error", err)
	}
	return local
}
