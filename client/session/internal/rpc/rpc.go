// Package rpc lets Transmission's remotes drive an engine, and serves its metrics. Start at server.call, which
// picks the method. The names of arguments and fields are those of version 17 of Transmission's RPC.
package rpc

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"

	"golang.org/x/time/rate"

	"github.com/sattorrent/sattorrent/client/session/internal/engine"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const (
	// Path is where remotes send their requests.
	Path = "/transmission/rpc"
	// tokenHeader must repeat the server's token. A page of another site cannot read that, so it cannot make a
	// browser send requests.
	tokenHeader = "X-Transmission-Session-Id"
	// maxRequest holds the largest .torrent in base64.
	maxRequest = torrentfile.MaxMetainfoSize*4/3 + 1<<20
)

// Config describes a server.
type Config struct {
	Engine   *engine.Engine
	User     string // if it is empty, any will do
	Password string // if it is empty, the server must listen on loopback
	Stop     func() // ends the program; if it is nil, remotes cannot
	// Explain rewrites an error before a remote sees it. It may be nil.
	Explain func(error) error

	// These are only reported to remotes.
	State string
	DHT   bool
}

type server struct {
	Config
	token   string
	metrics http.Handler
	guesses *rate.Limiter
}

// New returns the handler of the RPC and of /metrics.
func New(c Config) http.Handler {
	return &server{
		Config:  c,
		token:   rand.Text(),
		metrics: newMetrics(c.Engine),
		guesses: rate.NewLimiter(guessesPerSecond, guessBurst),
	}
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if !s.admit(w, r) {
		return
	}

	path := strings.TrimSuffix(r.URL.Path, "/")
	switch {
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
		s.serveCall(w, r)
	}
}

// serveCall reads a request and answers it. A method that fails still has the status 200, with its error as the result.
func (s *server) serveCall(w http.ResponseWriter, r *http.Request) {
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
		response.Result = s.errorText(err)
	}
	if response.Arguments == nil {
		response.Arguments = object{}
	}
	w.Header().Set("Content-Type", "application/json; charset=UTF-8")
	_, _ = w.Write(encode(response))
}

func (s *server) errorText(err error) string {
	if s.Explain != nil {
		err = s.Explain(err)
	}
	return err.Error()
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
		if s.Stop == nil {
			return nil, errors.New("this daemon cannot be closed by a remote")
		}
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
