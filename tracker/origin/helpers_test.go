package origin

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client/seed"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const patience = 30 * time.Second

func TestMain(m *testing.M) { testnet.Main(m) }

func newSeed() Seed { return seed.New(swarm.Config{Host: "127.0.0.1"}) }

// start runs an origin until the test ends. It gets a real seed unless the options have one.
func start(t *testing.T, options Options) *Origin {
	t.Helper()
	if options.Seed == nil {
		options.Seed = newSeed()
	}
	options.Log = slog.New(slog.NewTextHandler(t.Output(), nil))
	o, err := Start(context.WithoutCancel(t.Context()), options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := o.Close(); err != nil {
			t.Error("closing:", err)
		}
	})
	return o
}

// writeFile writes random bytes to dir/name, and returns that path.
func writeFile(dir, name string, size int) string {
	path := filepath.Join(dir, name)
	data := make([]byte, size)
	rand.Read(data)
	must.Do(os.MkdirAll(filepath.Dir(path), 0o777))
	must.Do(os.WriteFile(path, data, 0o666))
	return path
}

func makeTorrent(t *testing.T, path string) *torrentfile.Torrent {
	return must.Get(torrentfile.Parse(must.Get(torrentfile.Create(t.Context(), path, torrentfile.Options{}))))
}

func publish(t *testing.T, o *Origin, r api.Request) torrentfile.Hash {
	t.Helper()
	hash, err := o.Publish(t.Context(), r)
	if err != nil {
		t.Fatal("publishing:", err)
	}
	return hash
}

// statusOf returns the zero value for a torrent that is not published.
func statusOf(o *Origin, hash torrentfile.Hash) api.Torrent {
	for _, t := range o.Status(0).Torrents {
		if t.InfoHash == hash.String() {
			return t
		}
	}
	return api.Torrent{}
}

func wantSupply(t *testing.T, o *Origin, hash torrentfile.Hash, want api.Supply) {
	t.Helper()
	if got := statusOf(o, hash); got.Supply != want {
		t.Fatalf("the supply is %q, not %q; problem: %s", got.Supply, want, got.Problem)
	}
}

func awaitSupply(t *testing.T, o *Origin, hash torrentfile.Hash, want api.Supply) {
	t.Helper()
	eventually(t, "the supply to be "+string(want), func() bool { return statusOf(o, hash).Supply == want })
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for !done() {
		if time.Now().After(deadline) {
			t.Fatal("timed out waiting for", what)
		}
		time.Sleep(5 * time.Millisecond)
	}
}

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error that is %q and says %q", err, kind, text)
	}
}

// request makes an HTTP request with the token "secret", and returns the status code and the body.
func request(t *testing.T, method, target, body string) (int, string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	r := must.Get(http.NewRequestWithContext(ctx, method, target, strings.NewReader(body)))
	r.Header.Set("Authorization", "Bearer secret")
	r.Close = true
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return response.StatusCode, string(must.Get(io.ReadAll(response.Body)))
}

func urlOf(o *Origin, path string) string {
	return strings.TrimSuffix(o.AnnounceURL(), "/announce") + path
}

var nextPort atomic.Uint32

// leecher returns the announce of a new peer that lacks a torrent. Nothing listens on its port.
func leecher(hash torrentfile.Hash) announce.Request {
	r := announce.Request{Port: uint16(nextPort.Add(1)), Left: 1, NumWant: -1}
	r.InfoHash = hash
	rand.Read(r.PeerID[:])
	return r
}

func announceTo(t *testing.T, announceURL string, r announce.Request) (announce.Response, error) {
	t.Helper()
	_, body := request(t, http.MethodGet, r.URL(*must.Get(url.Parse(announceURL))), "")
	return announce.ParseResponse([]byte(body))
}

// lendSeed publishes a path on an origin of its own, and announces that one's seed to o.
func lendSeed(t *testing.T, o *Origin, path string) torrentfile.Hash {
	t.Helper()
	lender := start(t, Options{})
	hash := publish(t, lender, api.Request{Path: path})
	r := leecher(hash)
	r.Left = 0
	r.Port, r.PeerID, _ = lender.server.options.Seed.Listen() // it is open already
	must.Get(announceTo(t, o.AnnounceURL(), r))
	return hash
}
