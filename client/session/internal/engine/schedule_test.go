package engine

import (
	"slices"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/client/internal/sessiontest"
	"github.com/sattorrent/sattorrent/internal/must"
)

// limitFor returns the lowest limit on descriptors under which so many downloads fit.
func limitFor(downloads int) int {
	limit := 1
	for newBudget(limit).downloads < downloads*downloadDescriptors {
		limit++
	}
	return limit
}

func TestStalledDownloadsTakeTurnsAndLetALaterOneThrough(t *testing.T) {
	data := sessiontest.NewData(t, "map", 100)
	f := startWithSeed(t, Config{descriptors: limitFor(2)}, data)
	const stalled = 5
	for n := range stalled {
		f.addLink(unknownLink(n))
	}
	f.add(data)

	ran := map[int]bool{}
	sample.Eventually(t, "a turn for each download", func() bool {
		running := 0
		list := f.List()
		for _, s := range list[:stalled] {
			if s.Stage == Downloading {
				ran[s.ID] = true
				running++
			}
		}
		if running > 2 {
			t.Fatalf("%d downloads run at once", running)
		}
		return len(ran) == stalled && list[stalled].Stage == Seeding
	})
	f.log.Await(t, "open files")
	if n := f.log.Count("open files"); n != 1 {
		t.Errorf("it says so %d times", n)
	}
}

func TestOneDownloadRunsAndSeedsGoOnUnderAnyLimit(t *testing.T) {
	data := sessiontest.NewData(t, "map", 100)
	state := t.TempDir()
	f := start(t, Config{State: state, descriptors: 1})
	f.wait(f.addIn(data.Dir, data))
	f.addLink(unknownLink(1))
	must.Do(f.Requeue(1, 1))
	f.close()

	f = start(t, Config{State: state, descriptors: 1})
	f.wait(2)
	f.awaitStages(Downloading, Seeding)
}

// runningDownload returns a torrent that only seems to run, with so many peers.
func runningDownload(peers int, lastData time.Time) *torrent {
	r := &run{cancel: func() {}, lastData: lastData}
	r.counted.Peers = peers
	return &torrent{run: r}
}

func stopping(torrents []*torrent) (all []bool) {
	for _, t := range torrents {
		all = append(all, t.run.stopping)
	}
	return all
}

func TestTheLastDownloadsStopWhenConnectionsUseUpTheDescriptors(t *testing.T) {
	now := time.Now()
	e := &Engine{budget: budget{downloads: 100, slack: 10}}
	e.torrents = []*torrent{runningDownload(50, now), runningDownload(50, now)}
	e.fitDownloadsLocked(e.torrents, now)
	if got := stopping(e.torrents); !slices.Equal(got, []bool{false, false}) {
		t.Errorf("within the slack: %v", got)
	}

	e.torrents = append(e.torrents, runningDownload(50, now))
	e.fitDownloadsLocked(e.torrents, now)
	if got := stopping(e.torrents); !slices.Equal(got, []bool{false, false, true}) {
		t.Errorf("beyond it: %v", got)
	}
}

func TestOnlyAStalledDownloadGivesUpItsPlace(t *testing.T) {
	now := time.Now()
	e := &Engine{config: Config{timing: defaultTiming()}}
	longAgo := now.Add(-e.config.timing.stall)
	running := []*torrent{runningDownload(0, now), runningDownload(0, longAgo), runningDownload(0, longAgo)}
	running[1].run.checking = true

	e.stopStalledLocked(slices.Clone(running), []*torrent{{stalls: 1}}, 0, now)
	if got := stopping(running); slices.Contains(got, true) {
		t.Errorf("for one that has stalled itself: %v", got)
	}
	e.stopStalledLocked(slices.Clone(running), []*torrent{{}, {}, {}}, 0, now)
	if got := stopping(running); !slices.Equal(got, []bool{false, false, true}) {
		t.Errorf("for new ones: %v", got)
	}
}
