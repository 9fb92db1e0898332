package main

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

// announce announces a stock peer of a made-up torrent.
func (o *operator) announce(peer int, more string) string {
	query := fmt.Sprintf("info_hash=twenty+bytes+of+hash&peer_id=%020d&port=%d&key=k&%s", peer, peer, more)
	_, body := o.request("GET", "/announce?"+query, "")
	return body
}

// scrapes waits until a scrape of the made-up torrent holds want.
func (o *operator) scrapes(want string) {
	o.t.Helper()
	eventually(o.t, want, func() bool {
		_, body := o.request("GET", "/scrape?info_hash=twenty+bytes+of+hash", "")
		return strings.Contains(body, want)
	})
}

func TestAPrivateTrackerServesOnlySitesWithAPasskeyUntilItIsRevoked(t *testing.T) {
	slowButRaced(t)
	workIn(t)
	writeRandom("data/f", 500_000)
	o := startTracker(t, "--private")
	o.do("publish f --private")
	urlOf := func(site string) string {
		return lastEvent[passkeyEvent](t, o.do("passkey add --json", site)).AnnounceURL
	}
	oslo := urlOf("oslo")
	lisbon := urlOf("São Paulo")
	faro := urlOf("faro")
	o.restart(t, "--private")
	o.add("f.torrent", "stranger")[0].await("passkey is missing")
	wantSky(t, "f", append(o.add("f.torrent --tracker "+oslo, "x"), o.add("f.torrent --tracker "+lisbon, "y")...))
	o.add("f.torrent --tracker "+strings.Replace(faro, "http", "udp", 1), "z")[0].complete("f")
	if text := o.do("status f"); !strings.Contains(text, "São Paulo") || o.status().Peers != 3 {
		t.Error(text)
	}

	o.do("passkey revoke", "São Paulo")
	_, scrape := o.request("GET", "/scrape?info_hash=twenty+bytes+of+hash", "")
	o.add("f.torrent --tracker "+lisbon, "again")[0].await("revoked")
	if peers := o.status().Peers; peers != 2 {
		t.Errorf("%d peers are left", peers)
	}
	if list := o.do("passkey list"); strings.Contains(list, "Paulo") || !strings.Contains(list, "oslo") {
		t.Error("the list is", list)
	}
	if !strings.Contains(scrape, "failure reason") {
		t.Error("a scrape without a passkey gets", scrape)
	}
}

func TestAFolderOfTorrentsIsAnAllowListThatReloads(t *testing.T) {
	slow(t)
	workIn(t)
	writeRandom("far/f", 1000)
	o := startTracker(t, "--allow-list data")
	succeed(t, "create far/f --tracker "+o.url+"/announce")
	o.add("f.torrent", "far")[0].await("not on the tracker's list")
	must.Do(os.Link("f.torrent", "data/f.torrent"))
	o.add("f.torrent", "x")[0].complete("f")
}

func TestABackupMovesATrackerToRedisAndBack(t *testing.T) {
	slowButRaced(t)
	url := testnet.StartRedis(t).URL
	workIn(t)
	writeRandom("data/f", 1000)
	o := startTracker(t, "")
	o.do("publish f --priority 7")
	o.do("passkey add oslo")
	o.announce(1, "left=0&event=completed")
	for _, store := range []string{"--store " + url, "--state restored"} {
		o.do("tracker backup saved")
		succeed(t, "tracker restore saved "+store)
		o.restart(t, store)
		o.scrapes("8:completei1e10:downloadedi1e")
		got := o.status()
		if got.Key != o.key || len(got.Torrents) != 1 || got.Torrents[0].Terms.Priority != 7 {
			t.Errorf("%s: %+v", store, got)
		}
		wantAll(t, o.do("passkey list"), "oslo")
	}
	for line, want := range map[string]string{
		"tracker backup data/f --tracker " + o.url: "in the way",
		"tracker restore data/f --state new":       "not a whole backup",
	} {
		wantFailure(t, exitUsage, want, line)
	}
}

func TestTrackersOnOneRedisActAsOneAndOutliveIt(t *testing.T) {
	slowButRaced(t)
	redis := testnet.StartRedis(t)
	workIn(t)
	writeRandom("data/f", 2<<20)
	join := func(state, flags string) *operator {
		o := newOperator("239.192.80.1:7777")
		o.restart(t, "--store "+redis.URL+" --state "+state+" "+flags)
		return o
	}
	a := join("a", "--station")
	b := join("b", "--station")
	start(t, "uplink --iface lo --tracker "+a.url).await(`"connected"`)
	start(t, "uplink --iface lo --tracker "+b.url).await("another tracker's for now")
	b.do("publish f") // the sites then report to the one that does not plan
	eventually(t, "the other to publish it", func() bool {
		got := a.status().Torrents
		return len(got) == 1 && got[0].Supply == api.Ready
	})
	wantSky(t, "f", b.add("f.torrent", "x", "y"))

	a.announce(1, "left=1")
	b.scrapes("10:incompletei1e")
	b.announce(1, "left=0&event=completed")
	a.scrapes("8:completei1e10:downloadedi1e")
	redis.Kill()
	a.await("serving from memory|station has gone")
	if got := a.announce(2, "left=1"); !strings.Contains(got, "5:peers6:\x7f\x00\x00\x01\x00\x01") {
		t.Errorf("without Redis: %q", got)
	}
	redis.Start()
	a.await("being written again")
	b.scrapes("8:completei1e10:downloadedi1e11:downloadersi1e")
	c := join("c", "--broadcast off")
	c.scrapes("8:completei1e10:downloadedi1e11:downloadersi1e")
	if got := c.status(); got.Key != a.status().Key || len(got.Torrents) != 1 {
		t.Errorf("a new tracker finds %+v", got)
	}
	c.do("unpublish f")
	eventually(t, "the others to withdraw it", func() bool {
		return len(a.status().Torrents) == 0 && len(b.status().Torrents) == 0
	})
}

func TestAnOlderSnapshotOfRedisBringsNothingBack(t *testing.T) {
	slow(t)
	workIn(t)
	redis := testnet.StartRedis(t)
	o := startTracker(t, "--store "+redis.URL)
	for i, name := range []string{"kept", "withdrawn"} {
		writeRandom("data/"+name, 1000+i)
		o.do("publish data/" + name)
		o.do("passkey add " + name)
	}
	redis.Do("SAVE")
	o.do("unpublish withdrawn")
	o.do("passkey revoke withdrawn")
	redis.Kill()
	redis.Start()
	o.await("being written again")
	o.restart(t, "--store "+redis.URL)
	for _, listed := range []string{o.do("status"), o.do("passkey list")} {
		if !strings.Contains(listed, "kept") || strings.Contains(listed, "withdrawn") {
			t.Error(listed)
		}
	}
}

func TestATrackerThatStopsTakesItsSeedsOffTheOthersLists(t *testing.T) {
	slow(t)
	redis := testnet.StartRedis(t)
	workIn(t)
	writeRandom("data/f", 1000)
	o := startTracker(t, "--store "+redis.URL)
	o.do("publish f")
	// On the same port, the new seed could hide the old one's entry.
	o.restart(t, fmt.Sprint("--store ", redis.URL, " --seed-port ", freePort()))
	if peers := o.status().Peers; peers != 1 {
		t.Errorf("it lists %d seeds", peers)
	}
}

func TestKeyWarnsOfARedisThatNoTrackerHasUsed(t *testing.T) {
	url := testnet.StartRedis(t).URL
	for _, want := range []bool{true, false} {
		_, _, stderr := call(t.Context(), "key", "--store", url)
		if strings.Contains(stderr, "the key is new") != want {
			t.Errorf("want a warning: %t; got %q", want, stderr)
		}
	}
}

func TestABackupReplacesOnlyAFileAndKeepsALinkToIt(t *testing.T) {
	workIn(t)
	o := startTracker(t, "")
	socket := must.Get(net.Listen("unix", "socket"))
	defer socket.Close()
	for path, want := range map[string]string{"socket": "in the way", "-": "not to stdout"} {
		wantFailure(t, exitUsage, want, "tracker backup", path, "--tracker", o.url)
	}
	o.do("tracker backup data/saved")
	must.Do(os.Symlink("data/saved", "link"))
	writeRandom("data/f", 100)
	o.do("publish f")
	o.do("tracker backup link")
	if _, saved, err := checkBackup("data/saved"); err != nil || saved.Publications != 1 {
		t.Errorf("the link's file has %+v: %v", saved, err)
	}
}
