// Package rpc lets Transmission's remotes drive a daemon. It imports the daemon, the client and the leaves.
package rpc

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/sattorrent/sattorrent/cmd/internal/daemon"
	"github.com/sattorrent/sattorrent/internal/hostname"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const (
	// Path is where remotes look.
	Path        = "/transmission/rpc"
	tokenHeader = "X-Transmission-Session-Id"
	// maxRequest holds the largest .torrent in base64.
	maxRequest = torrentfile.MaxMetainfoSize*4/3 + 1<<20
	// guessesPerSecond bounds wrong passwords, from all callers together.
	guessesPerSecond = 5
)

// Config describes a server.
type Config struct {
	Daemon         *daemon.Daemon
	User, Password string // with no password, it must listen on loopback; with no user, any will do
	State          string
	DHT            bool
	Stop           func() // ends the daemon
}

type server struct {
	Config
	token   string
	metrics http.Handler
	guesses *rate.Limiter
}

// New returns the handler of the RPC and of /metrics.
func New(c Config) http.Handler {
	return &server{Config: c, token: rand.Text(), metrics: c.Daemon.Metrics(), guesses: rate.NewLimiter(guessesPerSecond, 10*guessesPerSecond)}
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	switch path := strings.TrimSuffix(r.URL.Path, "/"); {
	case s.Password == "" && !hostname.Own(r.Host):
		http.Error(w, "without a password, the daemon answers only to localhost or an address", http.StatusMisdirectedRequest)
	case !s.admit(w, r):
	case path == "/metrics":
		s.metrics.ServeHTTP(w, r)
	case path != Path:
		http.Error(w, "this daemon has no web pages; point a Transmission remote at "+Path, http.StatusNotFound)
	case r.Header.Get(tokenHeader) != s.token:
		w.Header().Set(tokenHeader, s.token)
		http.Error(w, "send the request again with this header: "+tokenHeader+": "+s.token, http.StatusConflict)
	case r.Method != http.MethodPost:
		http.Error(w, "the RPC takes POST", http.StatusMethodNotAllowed)
	default:
		w.Header().Set(tokenHeader, s.token)
		s.serve(w, r)
	}
}

func (s *server) admit(w http.ResponseWriter, r *http.Request) bool {
	if s.Password == "" {
		return true
	}
	same := func(a, b string) bool {
		x := sha256.Sum256([]byte(a))
		y := sha256.Sum256([]byte(b))
		return subtle.ConstantTimeCompare(x[:], y[:]) == 1
	}
	user, password, given := r.BasicAuth()
	if given && s.guesses.Tokens() < 1 {
		w.Header().Set("Retry-After", "1")
		http.Error(w, "too many wrong passwords", http.StatusTooManyRequests)
		return false
	}
	if same(password, s.Password) && (s.User == "" || same(user, s.User)) {
		return true
	}
	if given {
		s.guesses.AllowN(time.Now(), 1)
	}
	w.Header().Set("WWW-Authenticate", `Basic realm="Transmission"`)
	http.Error(w, "the user or the password is wrong", http.StatusUnauthorized)
	return false
}

func (s *server) serve(w http.ResponseWriter, r *http.Request) {
	var request struct {
		Method    string          `json:"method"`
		Arguments object          `json:"arguments"`
		Tag       json.RawMessage `json:"tag"`
	}
	body, err := io.ReadAll(requestLimits().Reader(http.MaxBytesReader(w, r.Body, maxRequest)))
	if err == nil {
		err = json.Unmarshal(body, &request)
	}
	if err != nil {
		http.Error(w, "the request cannot be read: "+err.Error(), http.StatusBadRequest)
		return
	}
	response := struct {
		Result    string          `json:"result"`
		Arguments object          `json:"arguments"`
		Tag       json.RawMessage `json:"tag,omitempty"`
	}{Result: "success", Tag: request.Tag}
	response.Arguments, err = s.call(r.Context(), request.Method, request.Arguments)
	if err != nil {
		response.Result = err.Error()
	}
	if response.Arguments == nil {
		response.Arguments = object{}
	}
	w.Header().Set("Content-Type", "application/json; charset=UTF-8")
	_, _ = w.Write(encode(response))
}

func (s *server) call(ctx context.Context, method string, args object) (object, error) {
	switch method {
	case "session-get":
		return s.sessionGet(args)
	case "session-set":
		return nil, s.sessionSet(args)
	case "session-stats":
		return s.sessionStats(), nil
	case "session-close":
		s.Stop()
		return nil, nil
	case "free-space":
		return freeSpace(args)
	case "torrent-add":
		return s.add(ctx, args)
	case "torrent-get":
		return s.get(args)
	}
	act, err := s.action(method, args)
	if err != nil {
		return nil, err
	}
	torrents, err := s.choose(idsOf(args))
	if err != nil {
		return nil, err
	}
	return nil, act(torrents)
}
