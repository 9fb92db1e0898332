package httpapi

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/store/bolt"
)

func TestMain(m *testing.M) { testnet.Main(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestRoutesAnswerAsClientsExpect(t *testing.T) {
	state, ready := must(bolt.Open(t.TempDir())), make(chan struct{})
	defer state.Close()
	server := httptest.NewServer(New(must(tracker.New(tracker.Config{Store: state, Log: slog.New(slog.DiscardHandler)})), ready))
	defer server.Close()
	check := func(method, path string, status int, want string) {
		t.Helper()
		response, err := server.Client().Do(must(http.NewRequestWithContext(t.Context(), method, server.URL+path, nil)))
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		if body := string(must(io.ReadAll(response.Body))); response.StatusCode != status || !strings.Contains(body, want) {
			t.Errorf("%s: %d %q, want %d %q", path, response.StatusCode, body, status, want)
		}
	}
	check("GET", "/healthz", 200, "ok")
	check("GET", "/readyz", 503, "checking")
	close(ready)
	check("GET", "/readyz", 200, "ready")

	const first = "/announce?info_hash=twenty%20bytes%20of%20hash&peer_id=AAAAAAAAAAAAAAAAAAAA&port=258&left=0"
	const second = "/announce?info_hash=twenty+bytes+of+hash&peer_id=BBBBBBBBBBBBBBBBBBBB&port=259&left=5"
	check("GET", first, 200, "5:peers0:")
	check("GET", second, 200, "5:peers6:\x7f\x00\x00\x01\x01\x02")
	check("GET", second+"&compact=0", 200, "5:peersld2:ip9:127.0.0.17:peer id20:AAAAAAAAAAAAAAAAAAAA4:porti258eee")
	check("GET", second+"&compact=0&no_peer_id=1", 200, "5:peersld2:ip9:127.0.0.14:porti258eee")
	check("GET", "/scrape?info_hash=twenty+bytes+of+hash", 200, "d5:filesd20:twenty bytes of hashd8:completei1e10:downloadedi0e10:incompletei1eeee")
	check("GET", first+"&event=stopped", 200, "interval")
	check("GET", second, 200, "5:peers0:")

	check("GET", "/announce?info_hash=short", 200, "14:failure reason33:info_hash must be 20 bytes, not 5")
	check("GET", "/scrape", 200, "failure reason")
	check("POST", "/report", 400, "failure reason")
}
