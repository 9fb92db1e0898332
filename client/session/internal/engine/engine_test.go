package engine

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/client/internal/sessiontest"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestMain(m *testing.M) { testnet.Main(m) }

const tick = 10 * time.Millisecond

// fixture is an engine with short intervals.
type fixture struct {
	*Engine
	t     *testing.T
	dir   string
	log   *sessiontest.Log
	close func()
}

func start(t *testing.T, c Config) fixture {
	f := fixture{t: t, dir: t.TempDir(), log: new(sessiontest.Log)}
	site := sessiontest.Site(t)
	c.Site.Node = site.Node
	c.Site.Log = f.log.Logger()
	c.Override = func(s *Settings) { s.Dir = f.dir }
	c.timing = timing{sample: tick, save: tick, retry: tick, disk: tick, watch: tick, feed: tick, stall: 5 * tick}
	f.Engine = must.Get(Open(t.Context(), c))
	f.close = sync.OnceFunc(func() { must.Do(f.Close()) })
	t.Cleanup(f.close)
	return f
}

// startWithSeed starts an engine whose one peer has some torrents.
func startWithSeed(t *testing.T, c Config, all ...sessiontest.Data) fixture {
	c.Site.Peers = sessiontest.Seed(t, all...)
	return start(t, c)
}

// addIn adds a torrent with its folder, and returns its id.
func (f fixture) addIn(dir string, data sessiontest.Data) int {
	status, _, err := f.Add(client.Source{Torrent: data.Torrent}, func(r *Record, _ int) error {
		r.Dir = dir
		return nil
	})
	must.Do(err)
	return status.ID
}

func (f fixture) add(data sessiontest.Data) int { return f.addIn(f.dir, data) }

func (f fixture) addLink(link string) int {
	status, _, err := f.Add(client.Source{Magnet: must.Get(torrentfile.ParseMagnet(link))}, nil)
	must.Do(err)
	return status.ID
}

func (f fixture) set(id int, change func(*Record)) error {
	return f.Set(id, func(r *Record, _ int) error {
		change(r)
		return nil
	})
}

func (f fixture) configure(change func(*Settings)) error {
	return f.Configure(func(s *Settings) error {
		change(s)
		return nil
	})
}

func (f fixture) wait(id int) Status { return must.Get(f.Wait(sessiontest.Context(f.t), id)) }

func (f fixture) stages() (stages []Stage) {
	for _, s := range f.List() {
		stages = append(stages, s.Stage)
	}
	return stages
}

// awaitStages waits until the torrents, in the order of the queue, are at these stages.
func (f fixture) awaitStages(want ...Stage) {
	f.t.Helper()
	sample.Eventually(f.t, fmt.Sprint("the stages ", want), func() bool { return slices.Equal(f.stages(), want) })
}

// awaitError waits until the first torrent's error has some words.
func (f fixture) awaitError(words string) {
	f.t.Helper()
	sample.Eventually(f.t, words, func() bool { return strings.Contains(fmt.Sprint(f.List()[0].Err), words) })
}

// unknownLink returns a hash that no peer knows.
func unknownLink(n int) string { return fmt.Sprintf("f%039d", n) }

func TestALinkGetsItsMetainfoAndItsChoiceOfFilesAndKeepsThem(t *testing.T) {
	data := sessiontest.NewData(t, "set", 16384, 32768)
	state := t.TempDir()
	f := startWithSeed(t, Config{State: state}, data)
	id := f.addLink(data.Magnet() + "&so=1")
	if s := f.wait(id); s.Size != 32768 || s.Left != 0 || s.FromPeers != 32768 {
		t.Errorf("%d of %d bytes are left, and %d came", s.Left, s.Size, s.FromPeers)
	}
	f.close()

	again := startWithSeed(t, Config{State: state}, data)
	if s := again.wait(1); s.Source.Torrent == nil || s.Size != 32768 {
		t.Fatalf("%+v", s)
	}
	must.Do(again.set(1, func(r *Record) {
		r.Skip = nil
		r.High = []int{0}
	}))
	again.wait(1)
	data.WantIn(t, f.dir)
	if session, ever := again.Totals(); session.Downloaded != 16384 || ever.Downloaded != 49152 || ever.Sessions != 2 {
		t.Errorf("%+v of %+v", session, ever)
	}
}

func TestATorrentSuppliesAPendingLinkWithItsMetainfoAndTrackers(t *testing.T) {
	data := sessiontest.NewData(t, "map", 100)
	data.Trackers = [][]string{{"udp://127.0.0.1:9", "udp://127.0.0.1:10"}}
	f := start(t, Config{})
	id := f.addLink("magnet:?xt=urn:btih:" + data.InfoHash.String() + "&tr=udp://127.0.0.1:9")
	s, added, err := f.Add(client.Source{Torrent: data.Torrent}, nil)
	if err != nil || added || s.ID != id || s.Size != 100 {
		t.Fatal(s, added, err)
	}
	if got := fmt.Sprint(s.Trackers); got != "[[udp://127.0.0.1:9] [udp://127.0.0.1:10]]" {
		t.Error(got)
	}
}

func TestTheQueueRunsItsFirstDownloadsAndTheForcedOnes(t *testing.T) {
	f := start(t, Config{})
	must.Do(f.configure(func(s *Settings) {
		s.QueueOn = true
		s.QueueSize = 1
	}))
	for n := range 3 {
		f.addLink(unknownLink(n))
	}
	f.awaitStages(Downloading, Queued, Queued)

	must.Do(f.Requeue(1, 99))
	must.Do(f.set(1, func(r *Record) { r.Forced = true }))
	f.awaitStages(Downloading, Queued, Downloading)
	if list := f.List(); list[0].ID != 2 || list[2].ID != 1 {
		t.Errorf("the queue goes from %d to %d", list[0].ID, list[2].ID)
	}
}

func TestAWrongChangeHasNoEffect(t *testing.T) {
	f := start(t, Config{})
	id := f.add(sessiontest.NewData(t, "map", 100))
	for want, change := range map[string]func(*Record){
		"negative":     func(r *Record) { r.Up = -1 },
		"seeding mode": func(r *Record) { r.IdleMode = 3 },
		"labels":       func(r *Record) { r.Labels = []string{"a\nb"} },
		"out of range": func(r *Record) { r.Skip = []int{1} },
		"absolute":     func(r *Record) { r.Dir = "here" },
	} {
		err := f.set(id, func(r *Record) {
			r.Paused = true
			change(r)
		})
		if !strings.Contains(fmt.Sprint(err), want) || f.List()[0].Paused {
			t.Errorf("%s: %v", want, err)
		}
	}

	before := f.Settings()
	for want, change := range map[string]func(*Settings){
		"negative":   func(s *Settings) { s.QueueSize = -1 },
		"encryption": func(s *Settings) { s.Encryption = "maybe" },
	} {
		if err := f.configure(change); !strings.Contains(fmt.Sprint(err), want) || f.Settings() != before {
			t.Errorf("%s: %v", want, err)
		}
	}
}

func TestSeedingStopsAtTheRatioOrWhenIdle(t *testing.T) {
	data := sessiontest.NewData(t, "map", 40_000)
	seed := start(t, Config{})
	must.Do(seed.configure(func(s *Settings) {
		s.RatioOn = true
		s.Ratio = 1
	}))
	id := seed.addIn(data.Dir, data)
	seed.wait(id)
	seed.awaitStages(Seeding)

	site := start(t, Config{})
	site.add(data)
	site.AddPeers(sessiontest.Loopback(seed.Site().Node.Port()))
	seed.awaitStages(Stopped)
	if s := seed.List()[0]; !s.Finished || s.Uploaded < 40_000 {
		t.Errorf("it stopped after %d bytes", s.Uploaded)
	}

	must.Do(seed.set(id, func(r *Record) {
		r.Paused = false
		r.RatioMode = Unlimited
	}))
	seed.awaitStages(Seeding)
	must.Do(seed.set(id, func(r *Record) {
		r.IdleMode = Own
		r.Idle = 0
	}))
	seed.awaitStages(Stopped)
}

func TestFilesAreMovedFoundVerifiedAndDeleted(t *testing.T) {
	data := sessiontest.NewData(t, "set", 20_000, 20_000)
	f := startWithSeed(t, Config{State: t.TempDir()}, data)
	id := f.add(data)
	f.wait(id)

	moved := t.TempDir()
	must.Do(f.Relocate(id, moved, true))
	data.WantIn(t, moved)
	f.wait(id)

	found := t.TempDir()
	must.Do(os.CopyFS(found, os.DirFS(moved)))
	must.Do(os.Remove(filepath.Join(found, "set", "1")))
	must.Do(f.Relocate(id, found, false))
	f.wait(id)
	data.WantIn(t, found)

	metainfo := f.MetainfoPath(f.List()[0])
	must.Get(os.Stat(metainfo))
	before := time.Now()
	must.Do(f.Remove(id, true))
	for _, dir := range []string{found, filepath.Dir(metainfo)} {
		if entries := must.Get(os.ReadDir(dir)); len(entries) > 0 {
			t.Errorf("%v stay in %s", entries, dir)
		}
	}
	if !slices.Equal(f.Removed(before), []int{id}) || len(f.Removed(time.Now().Add(time.Second))) > 0 {
		t.Errorf("the removed ids are %v", f.Removed(before))
	}
}

func TestATorrentWhoseFilesAreGoneWaitsForThem(t *testing.T) {
	data := sessiontest.NewData(t, "map", 100)
	state := t.TempDir()
	f := start(t, Config{State: state})
	f.wait(f.addIn(data.Dir, data))
	f.close()

	away := data.Dir + ".away"
	must.Do(os.Rename(data.Dir, away))
	f = start(t, Config{State: state})
	f.awaitError("no longer in")
	must.Do(os.Rename(away, data.Dir))
	if s := f.wait(1); s.Err != nil || f.log.Count("waits for its disk") != 1 {
		t.Error(s.Err, f.log.Count("waits for its disk"))
	}
}

func TestAFailedDownloadIsTriedAgain(t *testing.T) {
	data := sessiontest.NewData(t, "map", 100)
	f := startWithSeed(t, Config{}, data)
	dir := filepath.Join(f.dir, "blocked")
	must.Do(os.WriteFile(dir, nil, 0o600))
	f.addIn(dir, data)
	f.awaitError(dir)
	must.Do(os.Remove(dir))
	f.awaitStages(Seeding)
}

func TestADamagedRecordIsLeftOutAndALaterFormatIsRefused(t *testing.T) {
	state := t.TempDir()
	f := start(t, Config{State: state})
	for n := range 3 {
		f.addLink(unknownLink(n))
	}
	f.close()
	record := func(n int) string { return filepath.Join(state, torrentsFolder, unknownLink(n)+recordSuffix) }
	must.Do(os.WriteFile(record(0), []byte("{"), 0o600))
	must.Do(os.Rename(record(1), record(7)))

	f = start(t, Config{State: state})
	if len(f.List()) != 1 || f.log.Count("is damaged") != 2 {
		t.Errorf("%d torrents are read, and %d are logged", len(f.List()), f.log.Count("is damaged"))
	}
	f.close()

	must.Do(os.WriteFile(filepath.Join(state, stateFile), []byte(`{"version":2,"settings":7}`), 0o600))
	if _, err := Open(t.Context(), f.config); !strings.Contains(fmt.Sprint(err), "later release") {
		t.Error(err)
	}
}

func TestReadersDoNotWaitForTheStateFolder(t *testing.T) {
	f := start(t, Config{State: t.TempDir()})
	id := f.addLink(unknownLink(1))

	f.saving.Lock() // as a write to a stalled disk does
	var writer sync.WaitGroup
	writer.Go(func() { must.Do(f.set(id, func(r *Record) { r.Paused = true })) })
	f.awaitStages(Stopped)
	f.saving.Unlock()
	writer.Wait()
}

func TestTheWatchFolderIsUsedOnceItIsThere(t *testing.T) {
	watch := filepath.Join(t.TempDir(), "disk")
	f := start(t, Config{Watch: watch})
	f.log.Await(t, "waiting for the watch folder")

	disk := t.TempDir()
	for name, content := range map[string]string{
		"a.torrent":      string(sessiontest.NewData(t, "map", 100).Metainfo("")),
		"b.magnet":       unknownLink(1),
		"bad.magnet":     "<html>",
		".hidden.magnet": unknownLink(2),
	} {
		must.Do(os.WriteFile(filepath.Join(disk, name), []byte(content), 0o600))
	}
	must.Do(os.Rename(disk, watch))
	f.log.Await(t, "cannot be used")
	must.Get(os.Stat(filepath.Join(watch, "a.torrent.added")))

	// By the time that this one is added, the others have been looked at again.
	must.Do(os.WriteFile(filepath.Join(watch, "c.magnet"), []byte(unknownLink(3)), 0o600))
	f.awaitStages(Downloading, Downloading, Downloading)
	if f.log.Count("cannot be used") != 1 || f.log.Count("waiting for the watch folder") != 1 {
		t.Error("a fault is logged more than once")
	}
}

func TestASubscriptionAddsATorrentOnce(t *testing.T) {
	var feed atomic.Pointer[announce.Feed]
	tracker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if feed.Load() == nil || r.URL.Path != "/feed" {
			http.NotFound(w, r)
			return
		}
		_ = json.NewEncoder(w).Encode(feed.Load())
	}))
	defer tracker.Close()
	items := []announce.FeedItem{
		{InfoHash: torrentfile.Hash{1}, Name: "other", Tags: []string{"news"}},
		{InfoHash: torrentfile.Hash{2}, Name: "first", Tags: []string{"maps"}},
		{InfoHash: torrentfile.Hash{3}, Name: "second", Tags: []string{"maps"}},
	}
	c := Config{State: t.TempDir(), Tags: []string{" Maps"}}
	c.Site.Trackers = []string{tracker.URL + "/announce"}

	f := start(t, c)
	f.log.Await(t, "cannot follow")
	feed.Store(&announce.Feed{Torrents: items[:2]})
	f.log.Await(t, "torrent=first")
	must.Do(f.Remove(1, false))
	f.close()

	feed.Store(&announce.Feed{Torrents: items})
	f = start(t, c)
	f.log.Await(t, "torrent=second")
	if list := f.List(); len(list) != 1 || !slices.Equal(list[0].Labels, []string{"maps"}) {
		t.Errorf("%+v", list)
	}
}
