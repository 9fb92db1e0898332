package session

import (
	"context"
	"errors"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sattorrent/sattorrent/client/internal/sessiontest"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/torrent"
	"github.com/sattorrent/sattorrent/units"
)

func TestMain(m *testing.M) { testnet.Main(m) }

func open(t *testing.T, o Options) *Session {
	o.Host = "127.0.0.1"
	s := must.Get(Open(t.Context(), o))
	t.Cleanup(func() { must.Do(s.Close()) })
	return s
}

func TestZeroOptionsDownloadIntoTheWorkingFolderAndKeepNothingElse(t *testing.T) {
	testnet.RequirePrivate(t) // they listen at every address
	data := sessiontest.NewData(t, "map", 40_000)
	t.Chdir(t.TempDir())
	s := must.Get(Open(t.Context(), Options{}))
	defer s.Close()

	hash := must.Get(s.AddTorrent(data.Torrent))
	s.AddPeers(sessiontest.Seed(t, data))
	status := must.Get(s.Wait(sessiontest.Context(t), hash))
	if !status.Complete || status.FromPeers != 40_000 || status.Path != must.Get(filepath.Abs("map")) {
		t.Errorf("%+v", status)
	}

	must.Do(s.Close())
	data.WantIn(t, ".")
	if entries := must.Get(os.ReadDir(".")); len(entries) != 1 {
		t.Errorf("it left %v", entries)
	}
}

func TestTorrentsOutlastARestartAndOnCompleteIsCalledUntilItSucceeds(t *testing.T) {
	data := sessiontest.NewData(t, "map", 100)
	var calls atomic.Int64
	o := Options{Dir: data.Dir, State: t.TempDir()}
	o.OnComplete = func(_ context.Context, s Status) bool { return calls.Add(1) == 2 && s.Name == "map" }
	s := open(t, o)
	hash := must.Get(s.AddTorrent(data.Torrent))
	pending := must.Get(s.Add(t.Context(), strings.Repeat("1", 40)))
	must.Do(s.Pause(pending))

	for run, want := range []int64{1, 2, 2} {
		must.Get(s.Wait(sessiontest.Context(t), hash))
		if calls.Load() != want {
			t.Errorf("run %d: %d calls", run, calls.Load())
		}
		must.Do(s.Close())
		s = open(t, o)
	}
	if list := s.List(); len(list) != 2 || list[0].Paused || !list[1].Paused || list[1].InfoHash != pending {
		t.Errorf("%+v", list)
	}
	if _, err := Open(t.Context(), Options{State: o.State, Host: "127.0.0.1"}); !errors.Is(err, ErrStateInUse) {
		t.Errorf("a second session on the folder: %v", err)
	}
}

func TestWaitReportsAFailureAndResumeTriesAgain(t *testing.T) {
	data := sessiontest.NewData(t, "map", 100)
	dir := filepath.Join(t.TempDir(), "downloads")
	must.Do(os.WriteFile(dir, nil, 0o600))
	s := open(t, Options{Dir: dir, Peers: sessiontest.Seed(t, data)})
	hash := must.Get(s.AddTorrent(data.Torrent))
	if _, err := s.Wait(sessiontest.Context(t), hash); err == nil || !strings.Contains(err.Error(), dir) {
		t.Fatalf("with a file in place of the folder: %v", err)
	}

	must.Do(os.Remove(dir))
	must.Do(s.Resume(hash))
	must.Get(s.Wait(sessiontest.Context(t), hash))
	data.WantIn(t, dir)

	must.Do(s.Remove(hash, true))
	if entries := must.Get(os.ReadDir(dir)); len(entries) > 0 || len(s.List()) > 0 {
		t.Errorf("Remove left %v and %v", entries, s.List())
	}
}

func TestWaitEndsWithItsContextItsTorrentOrItsSession(t *testing.T) {
	for want, end := range map[error]func(*Session, torrent.Hash, func()){
		context.Canceled: func(_ *Session, _ torrent.Hash, cancel func()) { cancel() },
		ErrNotFound:      func(s *Session, hash torrent.Hash, _ func()) { must.Do(s.Remove(hash, false)) },
		ErrClosed:        func(s *Session, _ torrent.Hash, _ func()) { must.Do(s.Close()) },
	} {
		s := open(t, Options{Dir: t.TempDir()})
		hash := must.Get(s.Add(t.Context(), strings.Repeat("1", 40)))
		ctx, cancel := context.WithCancel(sessiontest.Context(t))
		waited := make(chan error)
		go func() {
			_, err := s.Wait(ctx, hash)
			waited <- err
		}()
		end(s, hash, cancel)
		if err := <-waited; !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
		cancel()
	}
}

func TestWrongCallsAreErrors(t *testing.T) {
	s := open(t, Options{Dir: t.TempDir()})
	for _, err := range []error{s.Pause(torrent.Hash{}), s.Resume(torrent.Hash{}), s.Remove(torrent.Hash{}, true)} {
		if !errors.Is(err, ErrNotFound) {
			t.Errorf("an unknown hash: %v", err)
		}
	}
	if _, err := s.Add(t.Context(), "absent.torrent"); err == nil {
		t.Error("a missing file is added")
	}
	if _, err := s.Add(t.Context(), strings.Repeat("0", 40)); err == nil {
		t.Error("a hash of zeros is added")
	}
	if _, err := s.AddTorrent(nil); err == nil {
		t.Error("nil is added")
	}
	must.Do(s.Close())
	if _, err := s.Add(t.Context(), strings.Repeat("1", 40)); !errors.Is(err, ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestOptionsThatCannotWorkAreRefused(t *testing.T) {
	taken := open(t, Options{}).Port()
	for want, o := range map[string]Options{
		"UDP tracker":  {Trackers: []string{"ftp://127.0.0.1/"}},
		"subscription": {Subscribe: []string{"maps"}, Trackers: []string{"udp://127.0.0.1:9"}},
		"location":     {Location: strings.Repeat("a", 1000)},
		"rate limit":   {UploadLimit: new(units.Rate(-1))},
		"finite":       {SeedRatio: new(math.NaN())},
		"negative":     {SeedRatio: new(-1.0)},
		"port":         {Port: taken},
	} {
		o.Host = "127.0.0.1"
		if _, err := Open(t.Context(), o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", want, err)
		}
	}
}

func TestStoredSettingsStayUnlessAnOptionReplacesThem(t *testing.T) {
	state := t.TempDir()
	dir := t.TempDir()
	first := open(t, Options{
		State:         state,
		Dir:           dir,
		UploadLimit:   new(units.Rate(8001)),
		DownloadLimit: new(units.Rate(8000)),
		SeedRatio:     new(3.0),
		Encryption:    new(swarm.Required),
	})
	must.Do(first.Close())

	got := open(t, Options{State: state, DownloadLimit: new(units.Rate(0))}).engine.Settings()
	kept := got.Dir == dir && got.Up == 2 && got.UpOn && got.Ratio == 3 && got.RatioOn && got.Encryption == "required"
	if !kept || got.DownOn {
		t.Errorf("%+v", got)
	}
}

func TestTheHandlerServesTheRPCAndTheMetricsBehindThePassword(t *testing.T) {
	handler := open(t, Options{}).Handler(HandlerOptions{Password: "secret"})
	for path, want := range map[string]int{RPCPath: http.StatusConflict, "/metrics": http.StatusOK} {
		for password, want := range map[string]int{"secret": want, "wrong": http.StatusUnauthorized} {
			request := httptest.NewRequest(http.MethodGet, path, nil)
			request.SetBasicAuth("", password)
			answer := httptest.NewRecorder()
			handler.ServeHTTP(answer, request)
			if answer.Code != want {
				t.Errorf("%s with %q: %d", path, password, answer.Code)
			}
		}
	}
}
