package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/must"
)

func TestAPublicationOutlastsARestartAndEndsWhenWithdrawn(t *testing.T) {
	slowButRaced(t)
	workIn(t)
	writeRandom("data/set/a", 900_000)
	writeRandom("data/set/b", 1)
	o := startTracker(t, "")
	o.do("publish set --priority 30 --tag one,two --threshold 3 --beam main --start 1h")
	before := o.status()
	o.restart(t, "")
	after := o.status()
	if after.Key != o.key || len(after.Torrents) != 1 {
		t.Fatalf("%+v became %+v", before, after)
	}
	kept := after.Torrents[0]
	sameTerms := asJSON(kept.Terms) == asJSON(before.Torrents[0].Terms)
	if !sameTerms || kept.Terms.Priority != 30 || kept.Streams[0].Threshold != 3 {
		t.Fatalf("%+v became %+v", before.Torrents[0], kept)
	}

	clients := o.add("set.torrent", "x", "y")
	eventually(t, "two sites that wait", func() bool { return o.status().Torrents[0].Counts[api.Waiting] == 2 })
	clients[0].await(`"progress".*"held":0,.*"hearing":true`)
	if air := o.status().Torrents[0].Air; air > 0 {
		t.Errorf("%d bytes went before the start", air)
	}
	o.do("publish set.torrent --start now --threshold auto")
	if terms := o.status().Torrents[0].Terms; terms.Priority != 30 || len(terms.Tags) != 2 {
		t.Errorf("what was not named should stay: %+v", terms)
	}
	wantSky(t, "set", clients)
	wantSame(t, "data/set/a", "x/set/a", "y/set/a")
	eventually(t, "the saving", func() bool { return o.status().Saved > 900_000 })
	if text := o.do("status set"); !strings.Contains(text, "2 complete") || !strings.Contains(text, "SatTorrent") {
		t.Error(text)
	}
	o.do("unpublish set")
	o.restart(t, "")
	if len(o.status().Torrents) != 0 || must.Get(os.Stat("data/set/a")).Size() == 0 {
		t.Error("it is back")
	}
}

func TestSitesThatWaitForAWithdrawnTorrentTakeTheGround(t *testing.T) {
	slow(t)
	workIn(t)
	writeRandom("data/f", 300_000)
	o := startTracker(t, "")
	o.do("publish data/f --start 1h")
	clients := o.add("f.torrent", "data", "x")
	eventually(t, "a site that waits", func() bool { return o.status().Torrents[0].Counts[api.Waiting] == 1 })
	o.do("unpublish f.torrent")
	clients[1].complete("f")
	o.do("publish data/f")
}

func TestATorrentAloneIsFetchedFromTheSwarmAndBroadcastAsItComes(t *testing.T) {
	slowButRaced(t)
	workIn(t)
	writeRandom("far/f", 3<<20)
	o := startTracker(t, "")
	succeed(t, "create far/f --tracker "+o.url+"/announce")
	if !o.publish("f.torrent").Fetching {
		t.Error("it has the data")
	}
	start(t, "add f.torrent --no-dht --seed --dir far --upload-limit 1MB/s").complete("f")
	clients := o.add("f.torrent", "x", "y")
	eventually(t, "a broadcast during the fetch", func() bool {
		got := o.status().Torrents[0]
		return got.Saved > 0 && got.Supply == api.Fetching
	})
	wantSky(t, "f", clients)
	wantSame(t, "far/f", "x/f", "y/f")
	o.do("unpublish f")
	if len(must.Get(filepath.Glob("state/fetched/*"))) > 0 {
		t.Error("the fetched data stays")
	}
}

func TestTheOpenBeamTakesWhatDishesWantWithinItsQuota(t *testing.T) {
	slowButRaced(t)
	workIn(t)
	o := startTracker(t, "--open-beam --open-quota 1MiB")
	want := func(name string, size int) (clients []*program) {
		writeRandom("far/"+name, size)
		succeed(t, "create far/"+name+" --tracker "+o.url+"/announce")
		o.add(name+".torrent", "far")[0].complete(name)
		return o.add(name+".torrent --mode sky-only", "x", "y")
	}
	first := want("first", 700_000)
	want("large", 2<<20)
	o.await("large.*does not fit the quota")
	wantSky(t, "first", first)
	eventually(t, "three complete sites", func() bool { return o.status().Torrents[0].Counts[api.Complete] == 3 })
	want("second", 600_000)
	o.await(`"on the open beam" torrent=second`)
	if got := o.status().Torrents; len(got) != 1 || !got[0].OpenBeam {
		t.Errorf("%+v", got)
	}
	if fetched := must.Get(filepath.Glob("state/fetched/*")); len(fetched) != 1 {
		t.Errorf("it keeps %v", fetched)
	}
}

func TestAChangedSourceIsReportedAndWithheld(t *testing.T) {
	slowButRaced(t)
	workIn(t)
	writeRandom("data/f", 100_000)
	original := must.Get(os.ReadFile("data/f"))
	o := startTracker(t, "")
	o.do("publish data/f")
	supply := func(want api.Supply) api.Torrent {
		eventually(t, string(want), func() bool { return o.status().Torrents[0].Supply == want })
		return o.status().Torrents[0]
	}
	replace := func(data []byte) {
		must.Do(os.WriteFile("draft", data, 0o644))
		must.Do(os.Chtimes("draft", time.Time{}, time.Unix(int64(data[0]), 0)))
		must.Do(os.Rename("draft", "data/f"))
	}
	changed := append([]byte{^original[0]}, original[1:]...)
	replace(changed)
	supply(api.Changed)
	eventually(t, "one piece to be off the plan", func() bool {
		return len(o.status().Torrents[0].Streams[0].Missing) == 1
	})
	replace(original)
	supply(api.Ready)
	replace(changed)
	o.restart(t, "")
	wantAll(t, supply(api.Failed).Problem, "data/f has changed")
	wantAll(t, o.do("status"), "data/f has changed")

	o.do("publish data/f")
	if len(o.status().Torrents) != 1 || o.status().Torrents[0].Supply != api.Ready {
		t.Errorf("the new version should replace the old: %+v", o.status().Torrents)
	}
}

func TestPublishReadsOnlyTheAllowedFoldersAndRefusesWrongTerms(t *testing.T) {
	workIn(t)
	for _, path := range []string{"secret/f", "data/set/a", "data/good", "data-two/f"} {
		writeRandom(path, 100)
	}
	succeed(t, "create secret/f")
	must.Do(os.Symlink("../../secret/f", "data/set/link"))
	must.Do(os.Symlink("../secret", "data/door"))
	must.Do(os.Symlink("../secret/f", "data/f"))
	succeed(t, "key --state state")
	o := startTracker(t, "--allow state")
	const outside = "outside the folders"
	for args, want := range map[string]string{
		"secret/f":                              outside,
		"../secret/f":                           outside,
		"/nowhere":                              outside,
		"data-two/f":                            outside,
		"data/set":                              outside,
		"door/f":                                outside,
		"door/none":                             outside,
		"f.torrent --dir secret":                outside,
		"f.torrent":                             outside,
		"state/signing.key":                     "own state",
		"none":                                  "there is no none",
		"good --beam south":                     "has main",
		"good --priority 0":                     "1 to 1000",
		"good --priority 1001":                  "1 to 1000",
		"good --start soon":                     "02:00",
		"good --tag=" + strings.Repeat("x", 25): "24 bytes",
		"f.torrent --private":                   "already",
		"good --piece-size 1000":                "power of two",
	} {
		wantFailure(t, exitUsage, want, "publish --tracker "+o.url+" "+args)
	}
	if got := o.status().Torrents; len(got) > 0 {
		t.Errorf("published %+v", got)
	}
}

func TestPublishingAPathAgainLeavesOnePublicationOfIt(t *testing.T) {
	workIn(t)
	writeRandom("data/set/a", 300_000)
	o := startTracker(t, "")
	publish := func(flags string) api.Torrent {
		t.Helper()
		o.do("publish set " + flags)
		all := o.status().Torrents
		if len(all) != 1 {
			t.Fatalf("after %q there are %d publications", flags, len(all))
		}
		return all[0]
	}
	publish("")
	sized := publish("--piece-size 64k")
	got := publish("--tag a,b, --beam MAIN")
	if got.InfoHash != sized.InfoHash || len(got.Terms.Tags) != 2 || len(got.Streams) != 1 {
		t.Errorf("new terms made %+v of %+v", got, sized)
	}
	writeRandom("data/set/b", 1)
	if got := publish(""); got.Bytes != 300_001 {
		t.Errorf("the folder has grown, and its publication has %d bytes", got.Bytes)
	}
	if !publish("--private").Private {
		t.Error("it stays in the clear")
	}
}

func TestARelativePathMayBeginWithTheAllowedFolder(t *testing.T) {
	workIn(t)
	writeRandom("data/f", 100)
	writeRandom("secret/f", 100)
	o := startTracker(t, "")
	here := filepath.Base(must.Get(os.Getwd()))
	for path, want := range map[string]bool{
		"data/f":           true,
		"./data/f":         true,
		here + "/data/f":   true,
		"data":             true,
		"secret/f":         false,
		here + "/secret/f": false,
		"data/../secret/f": false,
		here:               false,
	} {
		status, body := o.request("POST", "/api/v1/publications", asJSON(api.Request{Path: path}))
		if accepted := status < 300; accepted != want {
			t.Errorf("%s: %d %s", path, status, body)
		}
	}
}

func TestAPrivateTrackerSaysThatSitesNeedAPasskey(t *testing.T) {
	workIn(t)
	writeRandom("data/f", 100)
	o := startTracker(t, "--private --publish data/f")
	o.await(`"published".*"needs_passkey":true`)
	if text := o.do("publish f"); !strings.Contains(text, "passkey add") {
		t.Error(text)
	}
}

func TestAMagnetLinkNamesAPublication(t *testing.T) {
	workIn(t)
	writeRandom("data/f", 100)
	o := startTracker(t, "")
	o.do("unpublish", "magnet:?dn=f&xt=urn:btih:"+o.publish("f").InfoHash)
	if got := o.status().Torrents; len(got) > 0 {
		t.Errorf("%+v stays", got)
	}
}

func TestAPathTakesNoTermsFromAnotherThatEndsAlike(t *testing.T) {
	workIn(t)
	writeRandom("data/old/f", 100)
	writeRandom("data/f", 200)
	o := startTracker(t, "")
	o.do("publish old/f --private --start 1h")
	event := o.publish("f --priority 7")
	o.do("publish f")
	got := o.status().Torrents[1]
	if got.Private || !got.Terms.Start.IsZero() || got.Terms.Priority != 7 || event.Follows != "" {
		t.Errorf("%s: %+v", asJSON(event), got)
	}
}

func TestAPathOnTheCommandLineStaysAsItWasLastPublished(t *testing.T) {
	workIn(t)
	writeRandom("data/f", 300_000)
	o := startTracker(t, "--publish data/f")
	hash := o.publish("f --private --piece-size 64k").InfoHash
	o.restart(t, "--publish data/f")
	if got := o.status().Torrents; len(got) != 1 || got[0].InfoHash != hash {
		t.Errorf("want %s alone: %+v", hash, got)
	}
	wantAll(t, succeed(t, "info f.torrent --json"), hash)
}
