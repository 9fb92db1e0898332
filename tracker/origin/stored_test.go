package origin

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/streamnote"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/adminapi"
	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/tracker/store/bolt"
)

func TestPublicationsOutlastARestartAndOnlyMissingDataIsTriedAgain(t *testing.T) {
	t.Parallel()
	state := t.TempDir()
	dir := t.TempDir()
	o := start(t, Options{State: state})
	sound := publish(t, o, api.Request{Path: writeFile(dir, "sound", 1000), Terms: api.Terms{Priority: 3}})
	away := publish(t, o, api.Request{Path: writeFile(dir, "away", 1000)})
	wrong := publish(t, o, api.Request{Path: writeFile(dir, "wrong", 1000)})
	key := o.Status(0).Key
	must.Do(o.Close())

	must.Do(os.Rename(dir+"/away", dir+"/away.kept"))
	must.Do(os.Rename(dir+"/wrong", dir+"/wrong.kept"))
	writeFile(dir, "wrong", 1000)
	o = start(t, Options{State: state})
	wantSupply(t, o, sound, api.Ready)
	wantSupply(t, o, away, api.Failed)
	wantSupply(t, o, wrong, api.Failed)
	if o.Status(0).Key != key || statusOf(o, sound).Terms.Priority != 3 {
		t.Error("the key or the terms have changed")
	}

	must.Do(os.Rename(dir+"/away.kept", dir+"/away"))
	must.Do(os.Rename(dir+"/wrong.kept", dir+"/wrong"))
	o.server.retryFailed()
	wantSupply(t, o, away, api.Ready)
	wantSupply(t, o, wrong, api.Failed)
	publish(t, o, api.Request{Path: dir + "/wrong"})
	wantSupply(t, o, wrong, api.Ready)
}

func TestAnOriginWithoutASeedKeepsTheStoredPublications(t *testing.T) {
	t.Parallel()
	state := t.TempDir()
	o := start(t, Options{State: state})
	hash := publish(t, o, api.Request{Path: writeFile(t.TempDir(), "film", 1000)})
	must.Do(o.Close())

	o = must.Get(Start(t.Context(), Options{State: state}))
	if got := statusOf(o, hash); got.Supply != api.Failed || got.Problem != ErrNoSeed.Error() {
		t.Errorf("it is shown as %+v", got)
	}
	must.Do(o.Close())
	wantSupply(t, start(t, Options{State: state}), hash, api.Ready)
}

func TestAStreamKeepsTheIDThatItWasMovedTo(t *testing.T) {
	t.Parallel()
	state := t.TempDir()
	path := writeFile(t.TempDir(), "film", 1000)
	hash := makeTorrent(t, path).InfoHash
	must.Do(streamnote.Write(state, hash, 3))
	o := start(t, Options{State: state})
	publish(t, o, api.Request{Path: path})
	must.Do(o.Close())

	// A restored backup has the record, but not the note.
	must.Do(os.RemoveAll(state + "/streams"))
	start(t, Options{State: state})
	if shift := must.Get(streamnote.Read(state, hash)); shift != 3 {
		t.Error("the shift is now", shift)
	}
}

func TestTorrentsThatShareAnIDAreToldApart(t *testing.T) {
	t.Parallel()
	torrents := []api.Torrent{{ID: "a", InfoHash: "1"}, {ID: "a", InfoHash: "2"}, {ID: "b", InfoHash: "3"}}
	new(server).lengthenSharedIDs(torrents)
	if torrents[0].ID == torrents[1].ID || torrents[2].ID != "b" {
		t.Error("the ids are", torrents)
	}
}

// gate holds up one call, once it has been armed.
type gate struct {
	armed   atomic.Bool
	reached chan struct{}
	opened  chan struct{}
}

func newGate() *gate { return &gate{reached: make(chan struct{}), opened: make(chan struct{})} }

func (g *gate) pass() {
	if g.armed.CompareAndSwap(true, false) {
		close(g.reached)
		<-g.opened
	}
}

// slowStore can hold up the writing of a publication.
type slowStore struct {
	store.Store
	*gate
}

func (s slowStore) Write(b store.Batch) error {
	if len(b.Edits) > 0 && b.Edits[0].Table == store.Metainfos {
		s.pass()
	}
	return s.Store.Write(b)
}

// slowSeed can hold up the hashing of data.
type slowSeed struct {
	Seed
	*gate
}

func (s slowSeed) Open(ctx context.Context, t *torrentfile.Torrent, dir string) (SeedData, error) {
	s.pass()
	return s.Seed.Open(ctx, t, dir)
}

func TestNoReaderWaitsForHashingOrTheStore(t *testing.T) {
	t.Parallel()
	hashing := newGate()
	writing := newGate()
	o := start(t, Options{
		Seed:    slowSeed{newSeed(), hashing},
		Tracker: tracker.Config{Store: slowStore{must.Get(bolt.Open(t.TempDir())), writing}},
		API:     &API{Tokens: adminapi.Tokens{Operator: "secret"}},
	})
	dir := t.TempDir()
	hash := publish(t, o, api.Request{Path: writeFile(dir, "first", 1000)})
	reads := []string{"/api/v1/status", "/api/v1/passkeys", "/api/v1/publications/" + hash.String() + "/torrent"}

	for name, held := range map[string]*gate{"hashing": hashing, "writing": writing} {
		t.Run(name, func(t *testing.T) {
			held.armed.Store(true)
			published := make(chan error, 1)
			go func() {
				_, err := o.Publish(t.Context(), api.Request{Path: writeFile(dir, name, 1000)})
				published <- err
			}()
			<-held.reached
			defer func() {
				close(held.opened)
				must.Do(<-published)
			}()

			for _, path := range reads {
				if code, body := request(t, http.MethodGet, urlOf(o, path), ""); code != http.StatusOK {
					t.Errorf("%s answers %d: %s", path, code, body)
				}
			}
			must.Get(announceTo(t, o.AnnounceURL(), leecher(hash)))
			if held == hashing { // not even another publication waits for this
				publish(t, o, api.Request{Path: writeFile(dir, "second", 1000)})
			}
		})
	}
}

func TestADamagedStoredPublicationFailsTheStart(t *testing.T) {
	t.Parallel()
	database := must.Get(bolt.Open(t.TempDir()))
	key := strings.Repeat("k", 20)
	must.Do(database.Write(store.Batch{Edits: []store.Edit{
		store.Put(store.Publications, key, store.Publication{}),
		{Table: store.Metainfos, Key: key, Value: []byte("rubbish")},
	}}))
	_, err := Start(t.Context(), Options{Tracker: tracker.Config{Store: database}})
	if want := fmt.Sprintf("%x is damaged", key); err == nil || !strings.Contains(err.Error(), want) {
		t.Error("the start gives", err)
	}
}
