package stream

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const (
	pieceLength = 16 << 10
	// pieceASecond is the rate, in bits, at which a piece plays for a second.
	pieceASecond = 8 * pieceLength
)

func TestMain(m *testing.M) { testnet.Main(m) }

// open opens a download on a port of its own, and returns its address too.
func open(t *testing.T, c client.Config) (*client.Download, netip.AddrPort) {
	c.Log = slog.New(slog.DiscardHandler)
	c.Node = must.Get(swarm.Listen(swarm.Config{Host: "127.0.0.1"}))
	t.Cleanup(func() { c.Node.Close() })
	d := must.Get(client.Open(t.Context(), c))
	t.Cleanup(func() { d.Close() })
	return d, netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(c.Node.Port()))
}

func run(t *testing.T, d *client.Download) {
	var running sync.WaitGroup
	running.Go(func() { must.Do(d.Run(t.Context())) })
	t.Cleanup(running.Wait)
}

// newViewer returns a viewer of what is in dir. Its download does not run.
func newViewer(t *testing.T, c Config, dir string, peers ...netip.AddrPort) *Viewer {
	v := must.Get(New(c))
	d, _ := open(t, client.Config{Torrent: c.Torrent, Dir: dir, Guide: v.Guide, Peers: peers})
	v.Attach(d)
	return v
}

func newFilm(t *testing.T, pieces int) sample.Content {
	return sample.New(t, pieces*pieceLength, torrentfile.Options{PieceLength: pieceLength})
}

// newFolder makes the torrent of some files, and returns the folder that a download finds them in.
func newFolder(t *testing.T, video *torrentfile.Video, files map[string][]byte) (*torrentfile.Torrent, string) {
	dir := t.TempDir()
	top := filepath.Join(dir, "set")
	must.Do(os.Mkdir(top, 0o700))
	for name, data := range files {
		must.Do(os.WriteFile(filepath.Join(top, name), data, 0o600))
	}
	encoded := must.Get(
		torrentfile.Create(t.Context(), top, torrentfile.Options{PieceLength: pieceLength, Video: video}),
	)
	return must.Get(torrentfile.Parse(encoded)), dir
}

func get(ctx context.Context, v *Viewer, path, byteRange string) *httptest.ResponseRecorder {
	r := httptest.NewRequestWithContext(ctx, http.MethodGet, path, nil)
	r.Header.Set("Range", byteRange)
	w := httptest.NewRecorder()
	v.ServeHTTP(w, r)
	return w
}

// outlookOf returns what a download would tell its guide, with one peer that has everything.
func outlookOf(v *Viewer, promised ...int) client.Outlook {
	pieces := v.Torrent.NumPieces()
	return client.Outlook{
		Now:      time.Now(),
		Have:     v.download.Store().Have(),
		Promised: bitfield.Of(pieces, promised...),
		Holders:  func() []int32 { return slices.Repeat([]int32{1}, pieces) },
	}
}

func TestARangeIsServedWhileItIsFetched(t *testing.T) {
	film := newFilm(t, 40)
	seed, addr := open(t, client.Config{Torrent: film.Torrent, Dir: film.Dir(t, film.Every()...)})
	run(t, seed)
	v := newViewer(t, Config{Torrent: film.Torrent}, t.TempDir(), addr)
	run(t, v.download)

	ctx, cancel := context.WithTimeout(t.Context(), sample.Patience)
	defer cancel()
	w := get(ctx, v, v.Path(), "bytes=500000-599999,0-9")
	if w.Code != http.StatusPartialContent || !bytes.Equal(w.Body.Bytes(), film.Data[500_000:600_000]) {
		t.Errorf("status %d, with %d bytes that should be the first range's", w.Code, w.Body.Len())
	}
	sample.Eventually(t, "the rest of the file", v.download.Store().Whole)
}

func TestAPlayerStallsAtAMissingPieceWhichThenComesFirst(t *testing.T) {
	film := newFilm(t, 100)
	v := newViewer(t, Config{Torrent: film.Torrent, Rate: pieceASecond}, film.Dir(t, 50, 51, 52, 53))
	synctest.Test(t, func(t *testing.T) {
		ctx, leave := context.WithCancel(t.Context())
		defer leave()
		go get(ctx, v, v.Path(), fmt.Sprintf("bytes=%d-", 50*pieceLength))
		for range 10 {
			time.Sleep(time.Second)
			v.Status()
		}

		// It starts at the first look, a second in. It then plays for four seconds, and waits for five.
		want := Status{Players: 1, At: 54 * time.Second, Stalls: 1, Stalled: 5 * time.Second}
		if got := v.Status(); got != want {
			t.Errorf("%+v, want %+v", got, want)
		}
		order, viewing := v.Guide(outlookOf(v))
		if order[0] != 54 || slices.Min(order) != 54 || viewing.At != want.At {
			t.Errorf("it asks for %v, at %v", order, viewing.At)
		}

		leave()
		synctest.Wait()
		if got := v.Status(); got != (Status{Stalls: 1, Stalled: want.Stalled}) {
			t.Errorf("after the player has left: %+v", got)
		}
		if order, _ := v.Guide(outlookOf(v)); slices.Min(order) < 54 {
			t.Errorf("it asks for %v, and not for what follows where the player left", order)
		}
	})
}

func TestPromisedPiecesAreLeftToTheSkyUnlessItWouldBeLate(t *testing.T) {
	film := newFilm(t, 12)
	for skyRate, want := range map[float64][]int{
		100 * pieceLength: {0, 1, 2}, // which are due in less than three seconds
		pieceLength / 2:   film.Every(),
	} {
		v := newViewer(t, Config{Torrent: film.Torrent, Rate: pieceASecond, Policy: Sequential}, t.TempDir())
		outlook := outlookOf(v, film.Every()...)
		outlook.SkyRate = skyRate
		if got, _ := v.Guide(outlook); !slices.Equal(got, want) {
			t.Errorf("with a sky of %v bytes a second it asks for %v, want %v", skyRate, got, want)
		}
	}
}

func TestAFilesRateIsLearntFromItsHeader(t *testing.T) {
	torrent, dir := newFolder(t, nil, map[string][]byte{"a.mp4": slices.Concat(mp4Of90Seconds(), make([]byte, 90_000))})
	v := newViewer(t, Config{Torrent: torrent}, dir)
	_, before := v.Guide(outlookOf(v))
	get(t.Context(), v, v.Path(), "bytes=0-9")
	_, after := v.Guide(outlookOf(v))
	if before.Rate != guessedRate || after.Rate != torrent.Size/90 {
		t.Errorf("the rate was %d, and is %d", before.Rate, after.Rate)
	}
}

func TestOnlyChosenFilesAreServedAndPagesAreSandboxed(t *testing.T) {
	torrent, dir := newFolder(t, nil, map[string][]byte{"a b.mkv": {1, 2}, "page.html": {3}, "z.mp4": {4, 5, 6}})
	v := newViewer(t, Config{Torrent: torrent, Skip: bitfield.Of(3, 2)}, dir)

	playlist := "#EXTM3U\nhttp://example.com/set/a%20b.mkv\nhttp://example.com/set/page.html\n"
	if got := get(t.Context(), v, "/", "").Body.String(); got != playlist || v.Path() != "/set/a%20b.mkv" {
		t.Errorf("the main file is %s, of the list:\n%s", v.Path(), got)
	}
	for path, want := range map[string]struct {
		status       int
		kind, policy string
	}{
		"/set/a%20b.mkv": {http.StatusOK, "video/x-matroska", ""},
		"/set/page.html": {http.StatusOK, "text/html", "sandbox"},
		"/set/z.mp4":     {http.StatusNotFound, "text/plain", ""},
	} {
		w := get(t.Context(), v, path, "")
		kind, _, _ := strings.Cut(w.Header().Get("Content-Type"), ";")
		if w.Code != want.status || kind != want.kind || w.Header().Get("Content-Security-Policy") != want.policy {
			t.Errorf("%s: status %d, with %v", path, w.Code, w.Header())
		}
	}

	w := httptest.NewRecorder()
	v.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodPost, v.Path(), nil))
	if w.Code != http.StatusMethodNotAllowed {
		t.Errorf("POST: status %d", w.Code)
	}
}
