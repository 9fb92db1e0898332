package adminapi

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// guard lets through the requests that bear a token. With none set, it lets through
// those from this host, unless a browser was led to make them.
func guard(token, flag string) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch {
			case token != "" && !bears(r, token):
				w.Header().Set("WWW-Authenticate", `Bearer realm="sattorrent"`)
				refuse(w, http.StatusUnauthorized, errors.New("the token is missing or wrong; give the tracker's "+flag+" as --token or SATTORRENT_TOKEN"))
			case token == "" && !local(r):
				refuse(w, http.StatusForbidden, errors.New("the tracker has no --token, so it answers this only on its own host, at 127.0.0.1 or localhost"))
			default:
				next.ServeHTTP(w, r)
			}
		})
	}
}

func bears(r *http.Request, token string) bool {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got, want := sha256.Sum256([]byte(strings.TrimSpace(given))), sha256.Sum256([]byte(token))
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

func local(r *http.Request) bool {
	from, _ := netip.ParseAddrPort(r.RemoteAddr) // the server wrote it
	// A stranger's name can be made to resolve to this host, and its page is then of the same origin.
	host := (&url.URL{Host: r.Host}).Hostname()
	if addr, _ := netip.ParseAddr(host); !from.Addr().IsLoopback() || !addr.IsLoopback() && !strings.EqualFold(host, "localhost") {
		return false
	}
	// A proxy on this host speaks for others.
	for _, header := range []string{"Forwarded", "X-Forwarded-For", "X-Real-Ip", "Via"} {
		if r.Header.Get(header) != "" {
			return false
		}
	}
	site, origin := r.Header.Get("Sec-Fetch-Site"), r.Header.Get("Origin")
	return (site == "" || site == "same-origin" || site == "none") && (origin == "" || origin == "http://"+r.Host || origin == "https://"+r.Host)
}
