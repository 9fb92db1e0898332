package main

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/keytext"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// testdata/formats has what the program wrote in each version of each format, named for that version. A sample is
// never changed or removed: a new version adds one. All come from one tracker, whose keys protect nothing. It
// published open.txt, and sealed.txt as a private torrent.

// withSamples makes the test work in a copy of the samples, and returns their tracker's public key.
func withSamples(t *testing.T) (key string) {
	samples := os.DirFS(must.Get(filepath.Abs("testdata/formats")))
	workIn(t)
	must.Do(os.CopyFS(".", samples))
	for name, lines := range map[string]int{"open.txt": 4000, "sealed.txt": 500} {
		var text []byte
		for i := range lines {
			text = fmt.Appendf(text, "%05d\n", i)
		}
		must.Do(os.WriteFile("data/"+name, text, 0o644))
	}
	return strings.TrimSpace(readText("public.key"))
}

func TestEveryStoredTrackerOpensWhole(t *testing.T) {
	for name, prepare := range map[string]func(t *testing.T) storeFlags{
		"tracker-2": func(*testing.T) storeFlags { return storeFlags{state: "tracker-2"} },
		"tracker-1.backup": func(t *testing.T) storeFlags {
			succeed(t, "tracker restore tracker-1.backup --state restored")
			return storeFlags{state: "restored"}
		},
		"redis-1.rdb": func(t *testing.T) storeFlags {
			redis := testnet.StartRedis(t)
			redis.Load(must.Get(os.ReadFile("redis-1.rdb")))
			return storeFlags{url: redis.URL}
		},
	} {
		t.Run(name, func(t *testing.T) {
			key := withSamples(t)
			s := must.Get(prepare(t).open())
			defer s.Close()
			wantAll(t, describeStore(s),
				key,
				strings.TrimSpace(readText("fleet.keys")),
				`{"oslo":{"sha256":[`,
				"open.txt /srv/sattorrent 50 [maps]",
				"sealed.txt /srv/sattorrent",
				"site AS64500/oslo 2",
				"completed 1 <nil>",
				"peer 127.0.0.1:6881 true 64500",
			)
		})
	}
}

// describeStore returns all that a store holds, as text.
func describeStore(s store.Store) string {
	var held strings.Builder
	keys := must.Get(s.Keys(nil))
	fmt.Fprintln(&held, keytext.Public(keys.Signing[32:]), keytext.Secret(keys.Fleet))
	fmt.Fprintln(&held, asJSON(must.Get(store.ReadAll[store.Passkey](s, store.Passkeys))))
	for hash, p := range must.Get(store.ReadAll[store.Publication](s, store.Publications)) {
		torrent := must.Get(torrentfile.Parse(must.Get(s.Get(store.Metainfos, hash))))
		fmt.Fprintln(&held, torrent.Name, p.Dir, p.Terms.Priority, p.Terms.Tags)
	}
	for _, value := range must.Get(s.Read(store.Sites)) {
		site := must.Get(store.ParseSite(value))
		fmt.Fprintln(&held, "site", site.Location, site.Have.Count())
	}
	for hash, value := range must.Get(s.Read(store.Completions)) {
		_, n, err := store.ParseCompletions(hash, value)
		fmt.Fprintln(&held, "completed", n, err)
	}
	describePeer := func(r *store.Record) { fmt.Fprintln(&held, "peer", r.AnyAddr(), r.Is(store.Seed), r.Place.AS) }
	must.Do(s.Replay(func(segment []byte) error { return store.EachRecord(segment, describePeer) }))
	return held.String()
}

func TestAStoredDaemonOpensWhole(t *testing.T) {
	withSamples(t)
	d := startDaemon(t, "--state daemon-1")
	wantAll(t, d.rpc("session-get", ""), `"speed-limit-up":100`, `"speed-limit-up-enabled":true`)
	const fields = `["downloadDir","labels","name","percentDone","status","uploadLimit"]`
	wantAll(t, d.rpc("torrent-get", `"format":"table","fields":`+fields),
		`["/srv/sattorrent",["maps"],"open.txt",1,0,77]`, `["/srv/sattorrent",[],"pending",0,0,100]`)
}

func TestAStoredVideoHasItsLayers(t *testing.T) {
	withSamples(t)
	v := must.Get(must.Get(torrentfile.Load("layers-1.torrent")).Video())
	if len(v.Layers) != 3 || v.Segments() != 3 || v.Segment() != time.Second {
		t.Errorf("%+v", v)
	}
}

// recorded returns the frames that a station sent while one dish was listening.
func recorded() (datagrams [][]byte) {
	data := must.Get(io.ReadAll(must.Get(gzip.NewReader(bytes.NewReader(must.Get(os.ReadFile("frames-1.gz")))))))
	for len(data) > 0 {
		end := 2 + int(binary.BigEndian.Uint16(data))
		datagrams = append(datagrams, data[2:end])
		data = data[end:]
	}
	return datagrams
}

func TestRecordedFramesStillDeliver(t *testing.T) {
	key := withSamples(t)
	play := func(flags string, datagrams [][]byte) *program {
		o := &operator{program: &program{t: t}, key: key, group: "239.192.81.1:7777"}
		site := o.receive(flags)
		site.await("listening")
		sky := must.Get(multicast.Dial(multicast.Outlet{Interface: "lo"}, must.Get(multicast.ParseGroup(o.group))))
		defer sky.Close()
		must.Get(sky.Send(datagrams))
		return site
	}
	fresh := play("--dir fresh --key-file fleet.keys", recorded())
	fresh.complete("open.txt")
	fresh.complete("sealed.txt")
	wantSame(t, "data/sealed.txt", "fresh/sealed.txt")

	// The stored inbox has the even source symbols and the metainfo, and is given only the odd ones.
	said := ""
	oddOnly := slices.DeleteFunc(recorded(), func(datagram []byte) bool {
		f := must.Get(wire.Parse(datagram))
		switch f.Kind {
		case wire.KindRoster:
			for _, e := range must.Get(wire.ParseRoster(f.Body)).Entries {
				said += fmt.Sprintln(e.Addr, e.Place.AS)
			}
		case wire.KindPlan:
			said += fmt.Sprintln("promised", must.Get(wire.ParsePlan(f.Body)).Promised.Count())
		}
		s, _ := wire.ParseSymbol(f.Body)
		isOddSource := s.Stream == s.Stream.Payload() && s.ID < wire.FirstSum && s.ID%2 == 1
		return f.Kind == wire.KindSymbol && !isOddSource
	})
	play("--dir inbox-1", oddOnly).complete("open.txt")
	wantSame(t, "data/open.txt", "fresh/open.txt", "inbox-1/open.txt")
	wantAll(t, said, "127.0.0.1:6881 64500", "promised 2")
}
