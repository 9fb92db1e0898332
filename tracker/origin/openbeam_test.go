package origin

import (
	"testing"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// want has two dishes ask for a torrent, and returns a function that makes them leave.
func want(t *testing.T, o *Origin, hash torrentfile.Hash) (leave func()) {
	dishes := []announce.Request{leecher(hash), leecher(hash)}
	send := func(event announce.Event) {
		for _, r := range dishes {
			r.Dish = true
			r.Event = event
			must.Get(announceTo(t, o.AnnounceURL(), r))
		}
	}
	send(announce.Started)
	return func() { send(announce.Stopped) }
}

func isIgnored(o *Origin, hash torrentfile.Hash) bool {
	o.server.mu.Lock()
	defer o.server.mu.Unlock()
	return !o.server.ignored[hash].IsZero()
}

func TestTheOpenBeamPublishesWhatDishesWantWithinItsQuota(t *testing.T) {
	t.Parallel()
	state := t.TempDir()
	dir := t.TempDir()
	o := start(t, Options{State: state, Beams: []Beam{{Sender: new(counter)}}, OpenBeam: OpenBeam{Quota: 150_000}})
	own := publish(t, o, api.Request{Path: writeFile(dir, "own", 200_000)})
	first := lendSeed(t, o, writeFile(dir, "first", 100_000))
	second := lendSeed(t, o, writeFile(dir, "second", 100_000))
	third := lendSeed(t, o, writeFile(dir, "third", 100_000))

	leave := want(t, o, first)
	awaitSupply(t, o, first, api.Ready)

	// While dishes want the first, there is no room for another.
	want(t, o, second)
	eventually(t, "the second to be turned away", func() bool { return isIgnored(o, second) })
	wantSupply(t, o, second, "")

	leave()
	want(t, o, third)
	eventually(t, "the third to be published", func() bool { return statusOf(o, third).OpenBeam })
	wantSupply(t, o, first, "")
	wantSupply(t, o, own, api.Ready)
	must.Do(o.Close())

	o = start(t, Options{State: state})
	wantSupply(t, o, third, "")
	wantSupply(t, o, own, api.Ready)
}

func TestTheOpenBeamLeavesAloneWhatTheOperatorWithdrew(t *testing.T) {
	t.Parallel()
	o := start(t, Options{Beams: []Beam{{Sender: new(counter)}}, OpenBeam: OpenBeam{Quota: 1 << 20}})
	hash := publish(t, o, api.Request{Path: writeFile(t.TempDir(), "film", 1000)})
	want(t, o, hash)
	must.Do(o.Unpublish(hash))
	if dishes := o.server.tracker.Dishes(1)[hash]; dishes != 2 {
		t.Fatalf("%d dishes want it", dishes)
	}
	if _, dishes := o.server.mostWanted(); dishes > 0 {
		t.Error("it would be published again")
	}
}
