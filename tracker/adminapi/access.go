package adminapi

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/sattorrent/sattorrent/internal/api"
)

const (
	keysNeedProof = "the tracker has no --token, so it gives out keys only to commands on its own host " +
		"that can read its state folder"
	proxyNeedsProof = "the tracker is behind a proxy and has no --token, so it answers only commands on its own host " +
		"that can read its state folder"
	hostAlone = "the tracker has no --token, so it answers this only on its own host, at 127.0.0.1 or localhost"
)

// trustedKey marks the context of a request that came through API.Trusted.
type trustedKey struct{}

// Trusted returns the routes with no guard, for a listener that lets in only the operator.
func (a *API) Trusted() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		a.Routes.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), trustedKey{}, true)))
	})
}

// guard decides who may call some routes.
type guard struct {
	token     string
	flag      string // that sets the token
	givesKeys bool   // the routes give out a secret, or let the caller sign
	options   Options
}

func (g guard) wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Context().Value(trustedKey{}) != nil || g.admit(w, r) {
			next.ServeHTTP(w, r)
		}
	})
}

// admit reports whether a request may pass, and refuses it if not. With no token, an address is all that there is to
// go by. A proxy on this host can make anyone's request look local, so that is never enough for keys.
func (g guard) admit(w http.ResponseWriter, r *http.Request) bool {
	if g.token != "" {
		if bears(r, g.token) {
			return true
		}
		w.Header().Set("WWW-Authenticate", `Bearer realm="sattorrent"`)
		advice := "give the tracker's " + g.flag + " as --token or SATTORRENT_TOKEN"
		refuse(w, http.StatusUnauthorized, errors.New("the token is missing or wrong; "+advice))
		return false
	}
	var reason string
	switch {
	case g.givesKeys:
		reason = keysNeedProof
	case g.options.Proxied || forwarded(r):
		reason = proxyNeedsProof
	case !local(r):
		reason = hostAlone
	default:
		return true
	}
	write(w, http.StatusForbidden, api.Failure{Error: reason, Local: g.options.Local})
	return false
}

func bears(r *http.Request, token string) bool {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got := sha256.Sum256([]byte(strings.TrimSpace(given)))
	want := sha256.Sum256([]byte(token))
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

// forwarded reports whether a request shows signs of a proxy. A bare nginx adds no header, but speaks HTTP/1.0.
func forwarded(r *http.Request) bool {
	for name := range r.Header {
		if name == "Forwarded" || name == "Via" || name == "X-Real-Ip" || strings.HasPrefix(name, "X-Forwarded-") {
			return true
		}
	}
	return !r.ProtoAtLeast(1, 1)
}

// local reports whether a request is from this host, and no browser was led to make it.
func local(r *http.Request) bool {
	from, _ := netip.ParseAddrPort(r.RemoteAddr) // the server wrote it
	// A stranger's name can be made to resolve to this host, and its page is then of the same origin.
	host := (&url.URL{Host: r.Host}).Hostname()
	if addr, _ := netip.ParseAddr(host); !from.Addr().IsLoopback() || !addr.IsLoopback() && !strings.EqualFold(host, "localhost") {
		return false
	}
	site := r.Header.Get("Sec-Fetch-Site")
	origin := r.Header.Get("Origin")
	return (site == "" || site == "same-origin" || site == "none") && (origin == "" || origin == "http://"+r.Host || origin == "https://"+r.Host)
}
