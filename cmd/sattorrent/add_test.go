package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anacrolix/torrent/bencode"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestEveryKindOfSourceAndTorrent(t *testing.T) {
	slowButRaced(t)
	workIn(t)
	writeSet("data/set")
	writeRandom("data/one", 100_000)
	succeed(t, "create data/one")
	succeed(t, "create data/set -o v1.torrent --piece-size 32k")
	succeed(t, "create data/set -o hybrid.torrent --piece-size 32k --hybrid")
	succeed(t, "create data/set -o v2.torrent --piece-size 32k --hybrid")
	v1 := must.Get(torrentfile.Load("v1.torrent"))
	hybrid := must.Get(torrentfile.Load("hybrid.torrent"))
	v2 := rewrite("v2.torrent", dropV1)
	port := seed(t, "v1.torrent hybrid.torrent v2.torrent one.torrent", "")
	must.Do(os.WriteFile("bare.torrent", must.Get(os.ReadFile("v2.torrent")), 0o644))
	rewrite("bare.torrent", func(outer, _ map[string]bencode.Bytes) { delete(outer, "piece layers") })

	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/link":
			http.Redirect(w, r, v1.Magnet(), http.StatusFound)
		case "/login":
			fmt.Fprint(w, "<!DOCTYPE html>")
		default:
			http.ServeFile(w, r, r.URL.Path[1:])
		}
	}))
	defer web.Close()

	for i, source := range []string{
		web.URL + "/v1.torrent",
		web.URL + "/link",
		v1.InfoHash.String(),
		hybrid.Magnet(),
		hybrid.InfoHashV2,
		"v2.torrent",
		"bare.torrent",
		v2.Magnet(),
	} {
		dir := fmt.Sprint("copy", i)
		peer := []string{"127.0.0.1", "[::1]"}[i%2]
		succeed(t, fmt.Sprintf("add --no-dht --peer %s:%d --dir %s one.torrent one.torrent", peer, port, dir), source)
		wantSet(t, dir+"/set")
		wantSame(t, "data/one", dir+"/one")
	}
	for path, want := range map[string]string{"/login": "web page", "/absent": "404"} {
		status, _, stderr := call(t.Context(), "add", web.URL+path)
		if status == 0 || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d: %s", path, status, stderr)
		}
	}
}

func TestV2AndMagnetsOnTheSky(t *testing.T) {
	slowButRaced(t)
	workIn(t)
	writeSet("data/set")
	o := startTracker(t, "--carousel --upload-limit 1kbit")
	succeed(t, "create data/set --hybrid --piece-size 32k --tracker "+o.url+"/announce")
	torrent := rewrite("set.torrent", dropV1)
	o.do("publish set.torrent")
	o.receive("--dir inbox").complete("set")
	t.Setenv("XDG_STATE_HOME", t.TempDir()) // which knows of no inbox

	// The seed speaks to no client here, so the metainfo can come only from the sky.
	deaf := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, body := o.request(http.MethodGet, r.URL.RequestURI()+"&numwant=0", "")
		fmt.Fprint(w, body)
	}))
	defer deaf.Close()
	link := "magnet:?xt=urn:btmh:1220" + torrent.InfoHashV2 + "&tr=" + deaf.URL + "/announce"
	got := lastEvent[completeEvent](t, succeed(t, "add --json --no-dht --iface lo --dir copy", link))
	if got.FromSky != got.Bytes {
		t.Errorf("%+v", got)
	}
	wantSet(t, "inbox/set", "copy/set")
}

func TestWebSeedsAndALyingOne(t *testing.T) {
	workIn(t)
	writeSet("data/set")
	good := httptest.NewServer(http.FileServer(http.Dir("data")))
	defer good.Close()
	liar := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(strings.Repeat("x", 1<<20)))
	}))
	defer liar.Close()
	for i, kind := range []string{"", "--hybrid"} {
		succeed(t, "create data/set --piece-size 64k "+kind, "--web-seed", liar.URL, "--web-seed", good.URL)
		succeed(t, fmt.Sprint("add --no-dht set.torrent --dir copy", i))
		wantSet(t, fmt.Sprint("copy", i, "/set"))
	}
}

func TestChoosingLimitingVerifyingAndTheHook(t *testing.T) {
	slow(t)
	workIn(t)
	writeSet("data/set")
	succeed(t, "create data/set --piece-size 32k")
	add := fmt.Sprint("add --json --no-dht set.torrent --dir copy --peer 127.0.0.1:", seed(t, "set.torrent", ""))
	got := lastEvent[completeEvent](t, succeed(t, add+" --only sub", "--on-complete", `echo "$TORRENT_BYTES" >hooked`))
	if exists("copy/set/z") || got.FromPeers > 4<<15 {
		t.Errorf("it fetched more than was chosen: %+v", got)
	}
	if hooked := readText("hooked"); hooked != "65545\n" {
		t.Errorf("the hook was told of %q bytes", hooked)
	}
	wantSame(t, "data/set/sub/b", "copy/set/sub/b")

	// At this rate the rest would take a quarter of a minute.
	wantFailure(t, exitFailed, "not complete after 2s", add+" --download-limit 100kB/s --timeout 2s")
	verify := func() verifiedEvent {
		_, stdout, _ := call(t.Context(), "verify", "set.torrent", "--dir", "copy", "--json")
		return lastEvent[verifiedEvent](t, stdout)
	}
	if got := verify(); len(got.Faults) != 3 || got.Held > 600_000 {
		t.Errorf("%+v", got)
	}
	succeed(t, add)
	succeed(t, "verify set.torrent --dir copy")

	overwrite("copy/set/z", 500_000, []byte("rot"))
	if got := verify(); !slices.Equal(got.Faults, []fileFault{{"set/z", "differs", 1 << 20, 1<<20 - 32<<10}}) {
		t.Errorf("%+v", got)
	}
	if got := lastEvent[completeEvent](t, succeed(t, add)); got.FromPeers != 32<<10 {
		t.Errorf("%+v", got)
	}
	wantFailure(t, exitFailed, "the hook failed", add+" --on-complete false")
}

func TestSeedingEndsByRatioOrTime(t *testing.T) {
	slow(t)
	workIn(t)
	writeRandom("data/f", 300_000)
	succeed(t, "create data/f")
	succeed(t, "add --no-dht f.torrent --dir data --seed-time 100ms")
	port := freePort()
	seeder := start(t, fmt.Sprint("add --no-dht f.torrent --dir data --seed-ratio 2 --port ", port))
	seeder.complete("f")
	for _, dir := range []string{"a", "b"} {
		succeed(t, fmt.Sprintf("add --no-dht f.torrent --dir %s --peer 127.0.0.1:%d", dir, port))
	}
	eventually(t, "the seed's end", seeder.ended.Load)
}

func TestEncryptionMeetsEveryPolicy(t *testing.T) {
	slow(t)
	workIn(t)
	writeRandom("data/f", 300_000)
	succeed(t, "create data/f")
	for _, theirs := range []string{"tolerated", "required"} {
		port := seed(t, "f.torrent", "--encryption "+theirs)
		for _, ours := range []string{"tolerated", "preferred", "required"} {
			peer := fmt.Sprint("127.0.0.1:", port)
			succeed(t, "add --no-dht f.torrent --encryption "+ours, "--dir", theirs+"-"+ours, "--peer", peer)
		}
	}
}

func TestTiersAndPrivateTorrents(t *testing.T) {
	workIn(t)
	writeRandom("data/f", 300_000)
	var port atomic.Int64
	tracker := func() (string, *atomic.Int64) {
		asked := new(atomic.Int64)
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			asked.Add(1)
			fmt.Fprintf(w, "d8:intervali60e5:peersld2:ip9:127.0.0.14:porti%deeee", port.Load())
		}))
		t.Cleanup(server.Close)
		return server.URL, asked
	}
	for i, kind := range []string{"", "--private"} {
		succeed(t, "create data/f "+kind)
		port.Store(int64(seed(t, "f.torrent", "")))
		second, askedSecond := tracker()
		third, askedThird := tracker()
		other, askedOther := tracker()
		rewrite("f.torrent", func(outer, _ map[string]bencode.Bytes) {
			outer["announce-list"] = bencode.MustMarshal([][]string{{"http://127.0.0.1:9/", second, third}, {other}})
		})
		client := start(t, fmt.Sprint("add --no-dht --seed f.torrent --dir copy", i))
		client.complete("f")
		private := kind != ""
		eventually(t, "the first tier's announce", func() bool { return askedSecond.Load()+askedThird.Load() > 0 })
		if !private {
			eventually(t, "the next tier's announce", func() bool { return askedOther.Load() > 0 })
		}
		client.stop()

		if askedSecond.Load() > 0 && askedThird.Load() > 0 {
			t.Errorf("%q: two trackers of one tier were asked", kind)
		}
		if private && askedOther.Load() > 0 {
			t.Error("a private torrent was announced to the next tier too")
		}
	}
}

func TestAnUnrelatedOrHardLinkedFileIsNeverWrittenOver(t *testing.T) {
	workIn(t)
	writeRandom("data/f", 300_000)
	writeRandom("zeros/f", 299_999)
	for _, path := range []string{"data/f", "zeros/f"} {
		overwrite(path, 100_000, make([]byte, 100_000))
	}
	stranger := must.Get(os.ReadFile("zeros/f"))
	old := must.Get(os.ReadFile("data/f"))[:200_000]
	must.Do(os.Mkdir("linked", 0o755))
	must.Do(os.WriteFile("backup", old, 0o644))
	must.Do(os.Link("backup", "linked/f"))

	succeed(t, "create data/f")
	add := fmt.Sprint("add --json --no-dht f.torrent --peer 127.0.0.1:", seed(t, "f.torrent", ""), " --dir ")
	succeed(t, add+"zeros")
	if got := lastEvent[completeEvent](t, succeed(t, add+"linked")); got.FromPeers > 120_000 {
		t.Errorf("%d bytes were fetched", got.FromPeers)
	}
	wantSame(t, "data/f", "zeros/f", "linked/f")
	if readText("zeros/f.old") != string(stranger) || readText("backup") != string(old) {
		t.Error("a file was written over")
	}

	succeed(t, "create zeros/f -o other.torrent --piece-size 32k")
	wantFailure(t, exitUsage, "two of the torrents", "add f.torrent other.torrent --no-dht")
	t.Chdir("zeros")
	first := succeed(t, "create .")
	if second := succeed(t, "create ."); first != second {
		t.Error("a torrent holds its own last version:", first, second)
	}
}

func TestOfALinkAndItsTorrentTheTorrentIsUsed(t *testing.T) {
	workOnSet(t)
	link := must.Get(torrentfile.Load("set.torrent")).Magnet()
	succeed(t, "add --no-dht --timeout 10s --dir data", link, "set.torrent")
}
