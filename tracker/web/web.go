// Package web serves what anyone may see of a tracker: the dashboard, its summary,
// and metrics for Prometheus. The page gets sites' details from the API. It imports only leaves.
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

// freshFor bounds the work that strangers can cause by asking often.
const freshFor = 250 * time.Millisecond

//go:embed assets
var assets embed.FS

// Mount adds the routes.
func Mount(router chi.Router, status func() api.Status) {
	var mu sync.Mutex
	var last api.Status
	public := func() api.Status {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(last.Time) > freshFor {
			last = status().Public()
		}
		return last
	}
	folder, _ := fs.Sub(assets, "assets") // the name is valid
	files := http.FileServerFS(folder)
	routes := router.With(confine)
	for _, path := range []string{"/", "/dashboard.css", "/dashboard.js", "/dom.js", "/charts.js", "/format.js", "/icon.svg"} {
		routes.Method(http.MethodGet, path, files)
	}
	routes.Get("/summary", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(public()) // the caller may have gone
	})
	routes.Method(http.MethodGet, "/metrics", metrics(public))
}

// confine lets the page load nothing but its own files, and be framed by no other.
func confine(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-cache")
		next.ServeHTTP(w, r)
	})
}
