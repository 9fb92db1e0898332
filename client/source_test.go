package client

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestASourceMayBeAFileURL(t *testing.T) {
	torrent := sample.New(t, 100, torrentfile.Options{}).Torrent
	path := filepath.Join(t.TempDir(), "a film.torrent")
	must.Do(os.WriteFile(path, slices.Concat([]byte("d4:info"), torrent.InfoBytes, []byte("e")), 0o600))
	for _, host := range []string{"", "localhost"} {
		address := url.URL{Scheme: "file", Host: host, Path: filepath.ToSlash(path)}
		s, err := Config{}.Read(t.Context(), address.String(), nil)
		if err != nil || s.Torrent.InfoHash != torrent.InfoHash {
			t.Errorf("%s: %v", &address, err)
		}
	}
}

func TestASourceMayRedirectToAMagnetLink(t *testing.T) {
	hash := strings.Repeat("ab", 20)
	indexer := serve(t, http.RedirectHandler("magnet:?xt=urn:btih:"+hash, http.StatusFound).ServeHTTP)
	s, err := Config{}.Read(t.Context(), indexer, nil)
	if err != nil || s.Ready() || s.Name() != hash {
		t.Errorf("%+v, %v", s, err)
	}
}

func TestASourceThatCannotBeHadSaysWhy(t *testing.T) {
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	server.StartTLS()
	defer server.Close()
	for name, want := range map[string]string{
		"ftp://127.0.0.1/a.torrent":                           `over "ftp"`,
		"file://elsewhere/a.torrent":                          "on this host",
		server.URL + "/a.torrent":                             "unknown authority",
		serve(t, http.NotFound):                               "404",
		serve(t, func(http.ResponseWriter, *http.Request) {}): "what 127.0.0.1",
		filepath.Join(t.TempDir(), "absent"):                  "absent",
	} {
		if _, err := (Config{}).Read(t.Context(), name, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
