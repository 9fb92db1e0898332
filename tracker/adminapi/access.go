package adminapi

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/hostname"
)

// A tracker that has no token refuses callers for these reasons.
var (
	errKeysNeedProof = fmt.Errorf("the tracker %w, so it gives out keys only to commands on its own host "+
		"that can read its state folder", api.ErrNoToken)
	errProxyNeedsProof = fmt.Errorf("the tracker is behind a proxy and %w, so it answers only commands "+
		"on its own host that can read its state folder", api.ErrNoToken)
	errNotLocal = fmt.Errorf("the tracker %w, so it answers this only on its own host, at 127.0.0.1 or localhost",
		api.ErrNoToken)
)

// trustedKey marks the context of a request that came through API.Trusted.
type trustedKey struct{}

// Trusted returns the routes with no guard, for a listener that lets in only the operator.
func (a *API) Trusted() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		a.Routes.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), trustedKey{}, true)))
	})
}

// rule says who may call some routes.
type rule struct {
	token      string
	wrongToken error // the refusal for a caller without it
	givesKeys  bool  // the routes give out a secret, or let the caller sign
}

// guard returns middleware that enforces a rule.
func (h handler) guard(rule rule) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			trusted := r.Context().Value(trustedKey{}) != nil
			if trusted || h.admit(w, r, rule) {
				next.ServeHTTP(w, r)
			}
		})
	}
}

// admit reports whether a request may pass, and refuses it if not. With no token, the caller's address is all that
// there is to go by. A proxy on this host can make anyone's request look local, so an address never earns keys.
func (h handler) admit(w http.ResponseWriter, r *http.Request, rule rule) bool {
	if rule.token != "" {
		if hasToken(r, rule.token) {
			return true
		}
		w.Header().Set("WWW-Authenticate", `Bearer realm="sattorrent"`)
		h.refuse(w, http.StatusUnauthorized, rule.wrongToken)
		return false
	}

	var reason error
	switch {
	case rule.givesKeys:
		reason = errKeysNeedProof
	case h.options.Proxied || hostname.Proxied(r):
		reason = errProxyNeedsProof
	case !isLocal(r):
		reason = errNotLocal
	default:
		return true
	}
	write(w, http.StatusForbidden, api.Failure{Error: h.options.Explain(reason).Error(), Local: h.options.Local})
	return false
}

// hasToken compares digests, so that the time it takes gives away neither the token nor its length.
func hasToken(r *http.Request, token string) bool {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got := sha256.Sum256([]byte(strings.TrimSpace(given)))
	want := sha256.Sum256([]byte(token))
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

// isLocal reports whether a request is from this host, and no stranger's page led a browser to make it.
func isLocal(r *http.Request) bool {
	from, _ := netip.ParseAddrPort(r.RemoteAddr) // the server wrote it, so it is valid
	return from.Addr().IsLoopback() && namesLoopback(r.Host) && isSameOrigin(r)
}

// namesLoopback checks a Host header. A stranger can make a name resolve to this host, and a browser then takes the
// stranger's page to be of the same origin.
func namesLoopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	addr, _ := netip.ParseAddr(host) // a name gives the zero address
	return addr.IsLoopback() || strings.EqualFold(host, "localhost")
}

// isSameOrigin reports whether a request is from the tracker's own page, or from no page at all.
func isSameOrigin(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	origin := r.Header.Get("Origin")
	ownSite := site == "" || site == "same-origin" || site == "none"
	ownOrigin := origin == "" || origin == "http://"+r.Host || origin == "https://"+r.Host
	return ownSite && ownOrigin
}
