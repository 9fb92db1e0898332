package client

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast"
)

func await(t *testing.T, d *Download, pieces ...int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), sample.Patience)
	defer cancel()
	for _, piece := range pieces {
		if err := d.Await(ctx, piece); err != nil {
			t.Fatalf("waiting for piece %d: %v", piece, err)
		}
	}
}

func TestTheGroundBringsOnlyWhatTheSkyHasNotPromised(t *testing.T) {
	t.Parallel()
	c := newContent(t)
	sky := startSky(t, c, 0, 1, 2)
	config := sky.site()
	config.Peers = startSeed(t, c)
	d := start(t, config)

	await(t, d, 3)
	if holders := d.Holders(); !slices.Equal(holders, []int32{1, 1, 1, 1}) {
		t.Errorf("the peers hold %v", holders)
	}
	sky.broadcast(t, d, 0, 1, 2)
	if p := awaitComplete(t, d); p.FromSky != 3*pieceLength || p.FromPeers != pieceLength {
		t.Errorf("%+v", p)
	}
	c.Expect(t, d.Store(), c.Every()...)
	sample.Eventually(t, "the last report", func() (whole bool) {
		sky.locked(func() { whole = sky.reported.Count() == c.NumPieces() })
		return whole
	})
}

func TestFastModeAlsoFetchesPromisedPieces(t *testing.T) {
	t.Parallel()
	c := newContent(t)
	sky := startSky(t, c, 0, 1, 2)
	config := sky.site()
	config.Mode = Fast
	config.Peers = startSeed(t, c)
	d := start(t, config)
	await(t, d, 3)
	sky.broadcast(t, d, 0)
	if p := awaitComplete(t, d); p.FromPeers < 3*pieceLength {
		t.Errorf("%+v", p)
	}
}

func TestTheGroundTakesOverWhenTheBroadcastIsWithdrawn(t *testing.T) {
	t.Parallel()
	c := newContent(t)
	sky := startSky(t, c, c.Every()...)
	sky.locked(func() { sky.plan.Waiting = true })
	var log logBuffer
	config := sky.site()
	config.Peers = startSeed(t, c)
	config.Log = log.logger()
	d := start(t, config)
	sample.Eventually(t, "the wait for the start time", func() bool { return log.count("start time") == 1 })

	sky.locked(func() { sky.offAir = true })
	d.Reannounce()
	if p := awaitComplete(t, d); p.FromPeers != c.Size || log.count("no longer broadcast") != 1 {
		t.Errorf("%+v", p)
	}
}

func TestSkyOnlyModeAsksNoPeerAndWarnsOnce(t *testing.T) {
	var log logBuffer
	l := newLoop(open(t, Config{Torrent: newContent(t).Torrent, Mode: SkyOnly, Log: log.logger()}))
	for _, after := range []time.Duration{0, 2 * unpromisedTime, 4 * unpromisedTime} {
		l.steer(l.started.Add(after))
	}
	if slices.Max(l.asked) != swarm.Unwanted || log.count("promises none") != 1 {
		t.Errorf("it asks for %v, and warns %d times", l.asked, log.count("promises none"))
	}
	l.config.Mode = Saver
	l.steer(time.Now())
	if slices.Contains(l.asked, swarm.Unwanted) {
		t.Errorf("saver mode asks for %v", l.asked)
	}
}

func TestALinkIsKeptOnlyWhileItsChannelIsTheSame(t *testing.T) {
	link := &skyLink{channel: announce.Channel{Group: "g", Key: []byte("k"), Seq: 1}}
	for name, c := range map[string]struct {
		change func(*announce.Channel)
		kept   bool
	}{
		"a later frame":  {func(c *announce.Channel) { c.Seq++ }, true},
		"another key":    {func(c *announce.Channel) { c.Key = nil }, false},
		"another stream": {func(c *announce.Channel) { c.Stream++ }, false},
		"no payload":     {func(c *announce.Channel) { c.MetadataOnly = true }, false},
	} {
		named := link.channel
		c.change(&named)
		if link.tunedTo(&named) != c.kept {
			t.Errorf("%s: want kept to be %v", name, c.kept)
		}
	}
}

func TestRankCountsForMoreThanRarity(t *testing.T) {
	torrent := newContent(t).Torrent
	priority := func(rank Rank, holders int32) swarm.Priority {
		l := loop{steering: newSteering(Config{Torrent: torrent, Ranks: []Rank{rank}}, time.Now())}
		l.holders = []int32{holders}
		return l.priority(0, l.all)
	}
	order := []swarm.Priority{priority(Low, 0), priority(Normal, 1000), priority(Normal, 1), priority(High, 1000)}
	if !slices.IsSorted(order) || len(slices.Compact(order)) != 4 {
		t.Error(order)
	}
}

func TestAGuideChoosesWhatTheGroundBrings(t *testing.T) {
	t.Parallel()
	c := newContent(t)
	var next atomic.Int32
	next.Store(2)
	guide := func(o Outlook) ([]int, announce.Viewing) {
		if piece := int(next.Load()); o.Holders()[piece] > 0 || o.Have.Count() == 0 {
			return []int{piece}, announce.Viewing{}
		}
		return nil, announce.Viewing{}
	}
	d := start(t, Config{Torrent: c.Torrent, Guide: guide})
	d.Meet(t.Context(), startSeed(t, c))
	await(t, d, 2)
	next.Store(0)
	d.Redirect()
	await(t, d, 0)
	c.Expect(t, d.Store(), 0, 2)
}

func TestACacheAndAWebSeedMakeUpADownloadThatHasNoLog(t *testing.T) {
	t.Parallel()
	c := newContent(t)
	c.Trackers = [][]string{{"wss://127.0.0.1/skipped"}}
	c.WebSeeds = []string{serve(t, func(w http.ResponseWriter, r *http.Request) {
		if _, err := r.Cookie("k"); err != nil { // as a content delivery network may do
			http.SetCookie(w, &http.Cookie{Name: "k", Value: "1"})
			http.Redirect(w, r, r.URL.String(), http.StatusFound)
			return
		}
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(c.Data))
	}) + "/"}
	d := start(t, Config{Torrent: c.Torrent, Caches: []string{c.Dir(t, 0, 1, 2)}})
	if p := awaitComplete(t, d); p.FromPeers != pieceLength {
		t.Errorf("%+v", p)
	}
	c.Expect(t, d.Store(), c.Every()...)
}

func TestAMagnetLinkIsDescribedByThePeersThatItsTrackerNames(t *testing.T) {
	t.Parallel()
	c := newContent(t)
	seed := startSeed(t, c)[0]
	tracker := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write(announce.Response{Peers: []announce.Peer{{Addr: seed}}}.Append(nil, announce.Form{}))
	})
	config := Config{Node: newNode(t)}
	source := must.Get(config.Read(t.Context(), "magnet:?xt=urn:btih:"+c.InfoHash.String()+"&tr="+tracker, nil))
	ctx, cancel := context.WithTimeout(t.Context(), sample.Patience)
	defer cancel()
	config = must.Get(config.Describe(ctx, source))
	if !bytes.Equal(config.Torrent.InfoBytes, c.InfoBytes) || !slices.Contains(config.Peers, seed) {
		t.Errorf("%+v", config)
	}
	if got := config.Torrent.Trackers; len(got) != 1 || got[0][0] != tracker {
		t.Error("its trackers are", got)
	}
}

func TestDescribeListensOnTheChannelThatATrackerNamesUntilItIsStopped(t *testing.T) {
	t.Parallel()
	c := newContent(t)
	sky := startSky(t, c)
	config := sky.site()
	config.Node = newNode(t)
	listening := make(chan struct{})
	listen := config.Sky.Listen
	config.Sky.Listen = func(group multicast.Group) (multicast.Receiver, error) {
		close(listening)
		return listen(group)
	}
	ctx, cancel := context.WithTimeout(t.Context(), sample.Patience)
	defer cancel()
	go func() {
		<-listening
		cancel()
	}()
	source := Source{Magnet: torrentfile.Magnet{Hashes: []torrentfile.Hash{c.InfoHash}}}
	if _, err := config.Describe(ctx, source); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

func TestAFailedWriteEndsTheRun(t *testing.T) {
	c := newContent(t)
	d := open(t, Config{Torrent: c.Torrent, Peers: startSeed(t, c)})
	must.Do(d.Store().Close())
	ctx, cancel := context.WithTimeout(t.Context(), sample.Patience)
	defer cancel()
	if err := d.Run(ctx); err == nil {
		t.Error("it goes on with nowhere to write")
	}
}

func TestATorrentCannotBeOpenedTwiceOnOneNode(t *testing.T) {
	config := Config{Torrent: newContent(t).Torrent, Node: newNode(t)}
	open(t, config)
	config.Dir = t.TempDir()
	if _, err := Open(t.Context(), config); err == nil || !strings.Contains(err.Error(), "joined already") {
		t.Error(err)
	}
}

func TestASeedDialsThePeersThatItIsOffered(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for seconds")
	}
	t.Parallel()
	c := newContent(t)
	seed := start(t, Config{Torrent: c.Torrent, Dir: c.Dir(t, c.Every()...)})
	leech := start(t, Config{Torrent: c.Torrent})
	awaitComplete(t, seed)
	seed.Meet(t.Context(), []netip.AddrPort{addressOf(leech)})
	awaitComplete(t, leech)
}
