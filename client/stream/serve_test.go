package stream

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/webm"
)

// film returns the torrent of a video of 4,000 s in one layer.
func film(t *testing.T) *torrentfile.Torrent {
	path := filepath.Join(t.TempDir(), "film")
	must.Do(os.WriteFile(path, []byte{0}, 0o644))
	video := torrentfile.NewVideo(
		webm.Format,
		10*time.Second,
		[]torrentfile.Layer{{Start: 1, Sizes: make([]int64, 400)}},
	)
	return must.Get(
		torrentfile.Parse(must.Get(torrentfile.Create(t.Context(), path, torrentfile.Options{Video: video}))),
	)
}

func TestAStartIsReadAsPlayersShowIt(t *testing.T) {
	v := must.Get(New(Config{Torrent: film(t)}))
	for at, within := range map[string]bool{
		"": true, "3999.5": true, "3999s": true, "66m39s": true, "66:39": true, "1:06:39": true,
		"4000": false, "66m40s": false, "66:40": false, "1:06:40": false,
		"-1": false, "1:-1": false, "NaN": false, "1:": false, "0:0:0:1": false, "soon": false,
	} {
		w := httptest.NewRecorder()
		v.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodHead, v.Path()+"?t="+at, nil))
		if (w.Code == http.StatusOK) != within {
			t.Errorf("t=%s: status %d", at, w.Code)
		}
	}
}

func TestAViewerOfNoFileIsRefused(t *testing.T) {
	if _, err := New(Config{Torrent: film(t), Skip: bitfield.Full(1)}); err == nil {
		t.Error("it has nothing to serve")
	}
}
