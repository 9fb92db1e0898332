package rpc

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"

	"github.com/sattorrent/sattorrent/internal/hostname"
)

// These bound wrong passwords, from all callers together.
const (
	guessesPerSecond = 5
	guessBurst       = 50
)

// admit reports whether a request may be served. If not, it has written the refusal.
func (s *server) admit(w http.ResponseWriter, r *http.Request) bool {
	if s.Password == "" {
		return admitLocal(w, r)
	}
	return s.admitByPassword(w, r)
}

// admitLocal guards a server with no password, which listens on loopback. A stranger can still reach that through a
// web page under a name that resolves to this host, or through a proxy on this host.
func admitLocal(w http.ResponseWriter, r *http.Request) bool {
	switch {
	case !hostname.Own(r.Host):
		const reason = "without a password, the daemon answers only to localhost or an address"
		http.Error(w, reason, http.StatusMisdirectedRequest)
		return false
	case hostname.Proxied(r):
		const reason = "this request seems to come through a proxy, as it uses HTTP/1.0 or has a forwarding header; " +
			"set a password for the daemon's RPC to allow that"
		http.Error(w, reason, http.StatusForbidden)
		return false
	}
	return true
}

func (s *server) admitByPassword(w http.ResponseWriter, r *http.Request) bool {
	user, password, given := r.BasicAuth()
	if given && s.guesses.Tokens() < 1 {
		w.Header().Set("Retry-After", "1")
		http.Error(w, "too many wrong passwords", http.StatusTooManyRequests)
		return false
	}
	rightUser := s.User == "" || sameSecret(user, s.User)
	if sameSecret(password, s.Password) && rightUser {
		return true
	}

	if given { // remotes ask without a password first, and that is no guess
		s.guesses.Allow()
	}
	w.Header().Set("WWW-Authenticate", `Basic realm="Transmission"`)
	http.Error(w, "the user or the password is wrong", http.StatusUnauthorized)
	return false
}

// sameSecret compares hashes, so that its time tells nothing of the secret, not even its length.
func sameSecret(given, secret string) bool {
	a := sha256.Sum256([]byte(given))
	b := sha256.Sum256([]byte(secret))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1
}
