package client

import (
	"compress/gzip"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// serveGzip serves some paths, packed, and with no header to say so.
func serveGzip(t *testing.T, bodies map[string]string) *httptest.Server {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		packed := gzip.NewWriter(w)
		defer packed.Close()
		must.Get(io.WriteString(packed, bodies[r.URL.Path]))
	}))
	t.Cleanup(server.Close)
	return server
}

func TestAnswersMayBeCompressedUnasked(t *testing.T) {
	torrent := sample.New(t, 100, torrentfile.Options{}).Torrent
	server := serveGzip(t, map[string]string{
		"/announce":  string(announce.Response{Channel: &announce.Channel{Stream: 7}}.Append(nil, announce.Form{})),
		"/feed":      `{"interval":7}`,
		"/a.torrent": string(torrent.Metainfo("")),
	})
	tracker := must.Get(url.Parse(server.URL + "/announce"))
	config := Config{Trackers: []string{tracker.String()}}
	if got, err := config.FindChannel(t.Context(), Source{Torrent: torrent}); got.Stream != 7 {
		t.Errorf("the announce: %+v, %v", got, err)
	}
	if got, err := (Config{}).Feed(t.Context(), tracker); got.Seconds != 7 {
		t.Errorf("the feed: %+v, %v", got, err)
	}
	source, err := Config{}.Read(t.Context(), server.URL+"/a.torrent", nil)
	if err != nil || source.Name() != torrent.Name {
		t.Errorf("the torrent: %v", err)
	}
}

func TestTheFeedFollowsARedirectOfTheAnnounceAlone(t *testing.T) {
	moved := serveGzip(t, map[string]string{
		"/new/announce": string(announce.Response{Channel: new(announce.Channel)}.Append(nil, announce.Form{})),
		"/new/feed":     `{"interval":7}`,
	})
	routes := http.NewServeMux()
	routes.HandleFunc("/announce", func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, moved.URL+"/new/announce?"+r.URL.RawQuery+"&added=1", http.StatusFound)
	})
	old := httptest.NewServer(routes)
	defer old.Close()
	tracker := must.Get(url.Parse(old.URL + "/announce?passkey=p"))

	if got, err := (Config{}).Feed(t.Context(), tracker); got.Seconds != 7 {
		t.Errorf("the feed: %+v, %v", got, err)
	}
}
