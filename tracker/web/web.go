// Package web serves what anyone may see of a tracker: the dashboard, the summary that it shows, and metrics for
// Prometheus. The page gets sites' details from the operator's API instead. Mount lists the routes.
package web

import (
	"embed"
	"encoding/json"
	"io/fs"
	"net/http"
	"sync"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/sattorrent/sattorrent/internal/api"
)

// freshFor is how long a status is used again. It bounds the work that strangers can cause by asking often.
const freshFor = 250 * time.Millisecond

//go:embed assets
var assets embed.FS

// Mount adds the routes. They show only the public part of what status returns.
func Mount(router chi.Router, status func() api.Status) {
	public := cachePublic(status)
	routes := router.With(secureHeaders)

	folder, _ := fs.Sub(assets, "assets") // the name is valid
	files := http.FileServerFS(folder)
	for _, name := range []string{"", "dashboard.css", "dashboard.js", "dom.js", "charts.js", "format.js", "icon.svg"} {
		routes.Method(http.MethodGet, "/"+name, files)
	}

	routes.Get("/summary", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(public()) // the caller may have gone
	})
	routes.Method(http.MethodGet, "/metrics", metrics(public))
}

// cachePublic returns a function that gives the public part of a recent status. Callers that come together share one.
func cachePublic(status func() api.Status) func() api.Status {
	var mu sync.Mutex
	var last api.Status
	return func() api.Status {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(last.Time) > freshFor {
			last = status().Public()
		}
		return last
	}
}

// secureHeaders lets the page load nothing but its own files, and keeps other pages from framing it.
func secureHeaders(next http.Handler) http.Handler {
	const policy = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-cache")
		next.ServeHTTP(w, r)
	})
}
