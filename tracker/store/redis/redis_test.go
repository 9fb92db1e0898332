package redis

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/tracker/store/storetest"
)

func TestMain(m *testing.M) { testnet.Main(m) }

func TestItPassesTheStoreSuite(t *testing.T) {
	storetest.Run(t, func(t *testing.T) storetest.Opener {
		url := testnet.StartRedis(t).URL
		return func() (store.Store, error) { return Open(url) }
	})
}

func TestEachTrackerFollowsTheOthersAndNotItself(t *testing.T) {
	server := testnet.StartRedis(t)
	a := must.Get(Open(server.URL))
	b := must.Get(Open(server.URL))
	defer a.Close()
	defer b.Close()
	write := func(s store.Store, text string) {
		must.Do(s.Write(store.Batch{Log: []byte(text), Live: []byte(strings.ToUpper(text)), Keep: time.Hour}))
	}
	heard := ""
	write(a, "1a")
	must.Do(b.Replay(func(segment []byte) error {
		heard += string(segment)
		return nil
	}))
	write(b, "2b")
	write(a, "3a")
	before := must.Get(b.Revision())
	must.Do(b.Follow(t.Context(), func(news store.Batch) { heard += string(news.Log) + string(news.Live) }))
	must.Do(a.Write(store.Batch{Edits: []store.Edit{{Table: store.Passkeys, Key: "x"}}}))
	edited := must.Get(b.Revision())
	server.Kill()
	_, down := b.Revision()
	server.Start()
	after := must.Get(b.Revision())
	if heard != "1a3a3A" || edited.Life != before.Life || edited == before || down == nil || after.Life == before.Life {
		t.Errorf("heard %q; revisions %v, %v, %v, %v", heard, before, edited, down, after)
	}
}

func TestAWrongURLDoesNotShowItsPassword(t *testing.T) {
	for _, url := range []string{"redis://:sesame@127.0.0.1:port", "http://:sesame@127.0.0.1", "127.0.0.1:6379"} {
		if _, err := Open(url); !errors.Is(err, ErrURL) || strings.Contains(err.Error(), "sesame") {
			t.Errorf("%s: %v", url, err)
		}
	}
}

func TestARedisThatEvictsIsRefused(t *testing.T) {
	server := testnet.StartRedis(t)
	server.Do("CONFIG", "SET", "maxmemory", "1gb", "maxmemory-policy", "allkeys-lru")
	if _, err := Open(server.URL); err == nil || !strings.Contains(err.Error(), "noeviction") {
		t.Error(err)
	}
}

func TestAClockThatWasAheadLeavesNoLeaseOrStreamStuck(t *testing.T) {
	server := testnet.StartRedis(t)
	a := must.Get(Open(server.URL))
	b := must.Get(Open(server.URL))
	defer a.Close()
	defer b.Close()
	held := store.Claim{Want: true, Vacant: true, Term: time.Hour, Note: []byte("last")}
	must.Get(a.Contend(t.Context(), "beam", held))
	for _, seen := range []string{"earlier", "last"} {
		claim := store.Claim{Want: true, Vacant: true, Term: time.Hour, Seen: []byte(seen)}
		if lease := must.Get(b.Contend(t.Context(), "beam", claim)); lease.Mine != (seen == "last") {
			t.Errorf("having seen the %s note: %+v", seen, lease)
		}
	}
	heard := ""
	follow := func() {
		must.Get(b.Revision())
		must.Do(b.Follow(t.Context(), func(news store.Batch) { heard += string(news.Log) }))
	}
	server.Do("XADD", logStream, "99999999999999-0", "data", "future;")
	follow()
	server.Do("FLUSHALL")
	must.Do(a.Write(store.Batch{Log: []byte("present"), Keep: time.Hour}))
	follow()
	if heard != "future;present" {
		t.Errorf("heard %q", heard)
	}
}

// runAhead leaves both streams as a clock that was ahead, and has been set right, would.
func runAhead(server *testnet.Redis) {
	for _, stream := range []string{logStream, liveStream} {
		server.Do("XADD", stream, "99999999999999-7", "data", "")
	}
}

func TestTheLogIsTrimmedWhileTheClockIsBehindItsIDs(t *testing.T) {
	server := testnet.StartRedis(t)
	db := must.Get(Open(server.URL))
	defer db.Close()
	runAhead(server)
	must.Do(db.Write(store.Batch{Log: []byte("old"), Keep: time.Hour}))
	deadline := time.Now().Add(10 * time.Second)
	log := "old"
	for strings.HasPrefix(log, "old") {
		if time.Now().After(deadline) {
			t.Fatalf("the log has grown to %d bytes", len(log))
		}
		must.Do(db.Write(store.Batch{Log: []byte("."), Keep: 20 * time.Millisecond}))
		log = ""
		must.Do(db.Replay(func(segment []byte) error {
			log += string(segment)
			return nil
		}))
	}
}

func TestAStreamThatExpiredWhileTheClockWasBehindIsStillFollowed(t *testing.T) {
	server := testnet.StartRedis(t)
	a := must.Get(Open(server.URL))
	b := must.Get(Open(server.URL))
	defer a.Close()
	defer b.Close()
	runAhead(server)
	heard := ""
	for _, text := range []string{"a", "b", "c"} {
		must.Do(a.Write(store.Batch{Log: []byte(text), Live: []byte(strings.ToUpper(text)), Keep: time.Hour}))
		must.Do(b.Follow(t.Context(), func(news store.Batch) { heard += string(news.Log) + string(news.Live) }))
		server.Do("DEL", logStream, liveStream)
	}
	if heard != "aAbBcC" {
		t.Errorf("heard %q", heard)
	}
}
