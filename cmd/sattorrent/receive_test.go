package main

import (
	"bytes"
	"encoding/hex"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

func TestReceiveStoresWhatMatchesWithinItsQuotaAndRunsTheHookOnce(t *testing.T) {
	workIn(t)
	const odd = "it's $(touch run) [1].ISO"
	o := startTracker(t, "--carousel")
	for name, size := range map[string]int{odd: 300_000, "untagged.iso": 1000, "notes.txt": 1001, "tiny.iso": 10, "huge.iso": 2 << 20} {
		writeRandom("data/"+name, size)
		if name == "untagged.iso" {
			o.do("publish", name)
		} else {
			o.do("publish --tag Maps,north", name)
		}
	}
	const flags = "--dir inbox --name *.iso --tag maps --min-size 100 --quota 1MiB --on-complete"
	const hook = `printf '%s|' "$TORRENT_NAME" "$TORRENT_BYTES" "$TORRENT_TAGS" >>hooked; mv "$TORRENT_PATH" moved`
	r := o.receive(flags, hook)
	everything := o.receive("--dir all --count 5")
	for _, why := range []string{"filter's tags", "name does not match", "size is outside", "quota"} {
		r.await(`"skipped".*` + why)
	}
	eventually(t, "the hook", func() bool {
		_, err := os.Stat("moved")
		return err == nil
	})
	if status, _, stderr := call(t.Context(), "receive", "--iface", "lo", "--key", o.key, "--dir", "inbox"); status != exitFailed || !strings.Contains(stderr, "another receiver") {
		t.Errorf("a second receiver: %d %s", status, stderr)
	}
	r.stop()
	writeRandom("data/next.iso", 900_000) // it fits, now that the first was moved away
	everything.complete("huge.iso")
	o.do("publish --tag maps next.iso")
	wantSame(t, "data/"+odd, "moved")
	r = o.receive("--count 1 "+flags, hook)
	r.complete("next.iso")
	eventually(t, "the second hook", func() bool { return must.Get(os.Stat("moved")).Size() == 900_000 })
	if got := string(must.Get(os.ReadFile("hooked"))); got != odd+"|300000|Maps,north|next.iso|900000|maps|" || len(must.Get(filepath.Glob("run"))) > 0 || r.stop() != 0 {
		t.Errorf("the hook saw %s", got)
	}
	wantSame(t, "data/huge.iso", "all/huge.iso")
}

func TestTwoTorrentsOfOneNameAreBothKept(t *testing.T) {
	workIn(t)
	writeRandom("data/a/f", 100_000)
	writeRandom("data/b/f", 100_001)
	o := startTracker(t, "--carousel")
	o.do("publish a/f")
	o.do("publish b/f")
	r := o.receive("--dir inbox")
	for _, original := range []string{"data/a/f", "data/b/f"} {
		size := must.Get(os.Stat(original)).Size()
		wantSame(t, original, lastEvent[completeEvent](t, r.await(`"complete".*"bytes":`+asJSON(size))).Path)
	}
}

func TestALaterAddUsesWhatWasHeard(t *testing.T) {
	workIn(t)
	writeRandom("data/f", 4<<20)
	o := startTracker(t, "--carousel --rate 8mbit")
	o.do("publish f")
	r := o.receive("--dir inbox")
	held := lastEvent[progressEvent](t, r.await(`"progress"`)).Held
	r.stop()
	o.restart(t, "--broadcast off")
	got := o.add("f.torrent", "x")[0].complete("f")
	wantSame(t, "data/f", "x/f")
	if held == 0 || got.FromPeers > got.Bytes-held || got.FromSky > 0 {
		t.Errorf("%d bytes were heard, and then %+v", held, got)
	}
}

func TestAListenerWithoutTheKeyLearnsNothingOfAPrivateTorrent(t *testing.T) {
	workIn(t)
	o := startTracker(t, "--carousel --rate 20mbit")
	socket := must.Get(multicast.Listen("lo", must.Get(multicast.ParseGroup(o.group))))
	var air []byte
	var listening sync.WaitGroup
	kinds := map[wire.Kind]int{}
	listening.Go(func() {
		for batch := new(multicast.Batch); socket.Receive(batch) == nil; {
			for datagram := range batch.All() {
				air = append(air, datagram...)
				kinds[must.Get(wire.Parse(datagram)).Kind]++
			}
		}
	})
	// The public torrent shows that each thing would be found, were it in the clear.
	traces := map[string][][]byte{}
	for i, name := range []string{"the-private-one", "the-public-one"} {
		writeRandom("data/"+name, 500_000+i)
		event := lastEvent[publishedEvent](t, o.do("publish --json --private="+asJSON(i == 0)+" --tag tag-of-"+name[:11], name))
		port := 40_001 + i
		traces[name] = [][]byte{
			must.Get(os.ReadFile("data/" + name))[:16], []byte(name), []byte("tag-of-" + name[:11]), must.Get(hex.DecodeString(event.InfoHash)),
			{4, 127, 0, 0, 1, byte(port >> 8), byte(port)},
		}
		wantSky(t, name, o.add(name+".torrent --port "+asJSON(port), "x"))
	}
	writeRandom("data/another", 999)
	o.do("publish another --private")
	writeRandom("data/another", 1000)
	o.do("publish another") // a new version stays private
	if status, _, _ := call(t.Context(), "publish", "another", "--private=false", "--tracker", o.url); status != exitUsage {
		t.Errorf("publishing it in the clear: status %d", status)
	}
	must.Do(os.WriteFile("fleet.keys", []byte("\ufeff# the fleet\r\n"+strings.TrimSpace(succeed(t, "key --state state --seal"))+"\r\n"), 0o600))
	must.Do(os.WriteFile("one.keys", []byte(succeed(t, "key --state state --seal --torrent another.torrent")), 0o600))
	stranger := o.receive("--dir stranger")
	fleet := o.receive("--dir fleet --key-file fleet.keys")
	single := o.receive("--dir single --key-file one.keys")
	fleet.complete("the-private-one")
	single.complete("another")
	stranger.complete("the-public-one")
	stranger.await("no key for it")
	socket.Close()
	listening.Wait()
	for name, all := range traces {
		for _, trace := range all {
			if bytes.Contains(air, trace) != (name == "the-public-one") {
				t.Errorf("%s: %q is on the air, or is not: %v", name, trace, kinds)
			}
		}
	}
	wantSame(t, "data/the-private-one", "fleet/the-private-one")
	if found := append(must.Get(filepath.Glob("s*/the-private*")), must.Get(filepath.Glob("stranger/another*"))...); len(found) > 0 {
		t.Errorf("stored %v", found)
	}
}

func TestADamagedRecordDoesNotStopAOneWaySite(t *testing.T) {
	workIn(t)
	o := startTracker(t, "--carousel")
	writeRandom("data/film", 100_000)
	o.do("publish data/film")
	for round := range 2 {
		site := o.receive("--dir inbox")
		site.complete("film")
		site.stop()
		if strings.Contains(site.String(), "afresh") != (round == 1) {
			t.Error(site)
		}
		must.Do(os.Truncate("inbox/.sattorrent.db", 3*int64(os.Getpagesize())))
	}
	wantSame(t, "data/film", "inbox/film")
}
