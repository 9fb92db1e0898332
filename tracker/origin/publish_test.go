package origin

import (
	"bytes"
	"net"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/sattorrent/sattorrent/client/seed"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestAPublicationIsSeededUntilItIsWithdrawn(t *testing.T) {
	t.Parallel()
	o := start(t, Options{})
	path := writeFile(t.TempDir(), "film", 50_000)
	hash := publish(t, o, api.Request{Path: path})
	wantSupply(t, o, hash, api.Ready)
	given := must.Get(torrentfile.Parse(must.Get(o.Metainfo(hash))))
	if given.InfoHash != hash || given.Trackers[0][0] != o.AnnounceURL() {
		t.Errorf("its .torrent is of %s, and names %v", given.InfoHash, given.Trackers)
	}
	site := leecher(hash)
	if peers := must.Get(announceTo(t, o.AnnounceURL(), site)).Peers; len(peers) != 1 {
		t.Error("a site is told of", peers)
	}

	must.Do(o.Unpublish(hash))
	if peers := must.Get(announceTo(t, o.AnnounceURL(), site)).Peers; len(peers) != 0 {
		t.Error("afterwards, a site is told of", peers)
	}
	_, err := o.Metainfo(hash)
	wantError(t, err, api.ErrNotFound, "not published")
	wantError(t, o.Unpublish(hash), api.ErrNotFound, "not published")
	if _, err := os.Stat(path); err != nil {
		t.Error("the operator's file has gone:", err)
	}
}

func TestARequestThatMakesNoSenseIsRefused(t *testing.T) {
	t.Parallel()
	state := t.TempDir()
	o := start(t, Options{State: state})
	dir := t.TempDir()
	path := writeFile(dir, "film", 1000)
	metainfo := makeTorrent(t, path).Metainfo("")
	other := filepath.Dir(writeFile(t.TempDir(), "film", 1000))
	for text, r := range map[string]api.Request{
		"either a path or":       {},
		"only with a .torrent":   {Path: path, Dir: dir},
		"its privacy already":    {Metainfo: metainfo, Private: true},
		"nothing can be exclude": {Metainfo: metainfo, Exclude: []string{"x"}},
		"priority":               {Path: path, Terms: api.Terms{Priority: -1}},
		"absent":                 {Path: filepath.Join(dir, "absent")},
		"absent.torrent":         {Path: filepath.Join(dir, "absent.torrent")},
		"does not match":         {Metainfo: metainfo, Dir: other},
		"own state":              {Path: state},
	} {
		_, err := o.Publish(t.Context(), r)
		wantError(t, err, api.ErrInvalid, text)
	}
	if published := o.Status(0).Torrents; len(published) > 0 {
		t.Error("it has published", published)
	}
}

func TestPublishingAgainChangesTheTermsAndKeepsThePiecesAndExclusions(t *testing.T) {
	t.Parallel()
	o := start(t, Options{})
	folder := filepath.Dir(writeFile(t.TempDir(), "set/film", 100_000))
	writeFile(folder, "draft.tmp", 10)
	patterns := []string{"*.tmp", "*.bak"}
	hash := publish(t, o, api.Request{Path: folder, PieceSize: 64 << 10, Exclude: patterns})
	if got := statusOf(o, hash); got.Bytes != 100_000 || len(got.Warnings) != 1 {
		t.Errorf("it has %d bytes, with the warnings %q", got.Bytes, got.Warnings)
	}

	again := publish(t, o, api.Request{Path: folder, Terms: api.Terms{Priority: 50}})
	got := statusOf(o, hash)
	if again != hash || got.Terms.Priority != 50 || !slices.Equal(got.Exclude, patterns) || len(got.Warnings) > 0 {
		t.Errorf("it is now %s: %+v", again, got)
	}

	must.Do(o.Unpublish(hash))
	if got := statusOf(o, publish(t, o, api.Request{Path: folder})); got.Bytes != 100_010 {
		t.Errorf("the exclusions outlasted the publication: %+v", got)
	}
}

func TestANewVersionOfAPathReplacesTheOld(t *testing.T) {
	t.Parallel()
	o := start(t, Options{})
	dir := t.TempDir()
	path := writeFile(dir, "film", 100_000)
	beside := publish(t, o, api.Request{Path: writeFile(dir, "other", 10)})
	old := publish(t, o, api.Request{Path: path})
	wantReplaced := func(r api.Request) {
		t.Helper()
		latest := publish(t, o, r)
		wantSupply(t, o, latest, api.Ready)
		wantSupply(t, o, old, "")
		wantSupply(t, o, beside, api.Ready)
		old = latest
	}
	writeFile(dir, "film", 90_000)
	wantReplaced(api.Request{Path: path})
	wantReplaced(api.Request{Path: path, PieceSize: 64 << 10})
	wantReplaced(api.Request{Path: path, Private: true})

	_, err := o.Publish(t.Context(), api.Request{Path: path})
	wantError(t, err, api.ErrInvalid, "published as private")
}

func TestAReadyMadeTorrentFindsItsDataBesideItAndSharesIt(t *testing.T) {
	t.Parallel()
	o := start(t, Options{})
	path := writeFile(t.TempDir(), "film", 100_000)
	own := publish(t, o, api.Request{Path: path, PieceSize: 64 << 10})
	must.Do(os.WriteFile(path+".torrent", makeTorrent(t, path).Metainfo(""), 0o666))

	ready := publish(t, o, api.Request{Path: path + ".torrent"})
	if ready == own {
		t.Fatal("the two torrents are one")
	}
	wantSupply(t, o, ready, api.Ready)
	wantSupply(t, o, own, api.Ready)
}

func TestATorrentWithoutDataIsFetchedAndItsCopyGoesWithIt(t *testing.T) {
	t.Parallel()
	state := t.TempDir()
	o := start(t, Options{State: state})
	path := writeFile(t.TempDir(), "film", 100_000)
	request := api.Request{Metainfo: makeTorrent(t, path).Metainfo(o.AnnounceURL())}
	hash := publish(t, o, request)
	wantSupply(t, o, hash, api.Fetching)
	must.Do(o.Unpublish(hash))

	lendSeed(t, o, path)
	publish(t, o, request)
	awaitSupply(t, o, hash, api.Ready)
	copied := filepath.Join(state, "fetched", hash.String(), "film")
	eventually(t, "the copy", func() bool {
		data, _ := os.ReadFile(copied)
		return bytes.Equal(data, must.Get(os.ReadFile(path)))
	})
	must.Do(o.Unpublish(hash))
	if _, err := os.Stat(copied); err == nil {
		t.Error("the copy stays")
	}
}

func TestASeedWhosePortIsTakenFailsOnlyThatPublication(t *testing.T) {
	t.Parallel()
	taken := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	o := start(t, Options{Seed: seed.New(swarm.Config{Host: "127.0.0.1", Port: taken.Addr().(*net.TCPAddr).Port})})
	r := api.Request{Path: writeFile(t.TempDir(), "film", 1000)}
	if _, err := o.Publish(t.Context(), r); err == nil || len(o.Status(0).Torrents) > 0 {
		t.Fatal("it is published with no port:", err)
	}
	taken.Close()
	wantSupply(t, o, publish(t, o, r), api.Ready)
}
