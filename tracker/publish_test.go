package tracker

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
)

func TestTheFeedListsTaggedTorrentsButNoPrivateOneOnAnOpenTracker(t *testing.T) {
	for _, c := range []struct {
		private bool
		tags    []string
		listed  int
	}{{false, []string{"maps"}, 1}, {false, nil, 0}, {true, []string{"maps"}, 0}} {
		f := open(t, t.TempDir(), c.private)
		f.publish(api.Terms{Tags: c.tags})
		if feed := must.Get(f.Feed(host(2), "")); len(feed.Torrents) != c.listed {
			t.Errorf("%+v: %+v", c, feed)
		}
	}
}

func TestTermsMayNameOnlyBeamsThatExist(t *testing.T) {
	f := open(t, t.TempDir(), false)
	if err := f.CheckTerms(api.Terms{Beams: []string{"MAIN"}}); err != nil {
		t.Error(err)
	}
	terms := api.Terms{Beams: []string{"other"}}
	for tr, want := range map[*Tracker]string{
		f.Tracker:               "the tracker has main",
		newTracker(t, Config{}): "has no beam",
	} {
		if err := tr.CheckTerms(terms); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestDishesListsOnlyTheSwarmsThatHaveEnough(t *testing.T) {
	f := open(t, t.TempDir(), false)
	must.Do(f.crowd(3))
	if f.Dishes(3)[f.torrent.InfoHash] != 3 || len(f.Dishes(4)) > 0 {
		t.Errorf("with at least 3: %v; with at least 4: %v", f.Dishes(3), f.Dishes(4))
	}
}

// unreadable is a source whose first piece cannot be read.
type unreadable struct{ zeros }

func (u unreadable) Read(piece int, offset int64, p []byte) error {
	if piece == 0 {
		return errors.New("a bad sector")
	}
	return u.zeros.Read(piece, offset, p)
}

func TestAPieceThatCannotBeReadIsWithheldAndTheOthersAreSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := open(t, t.TempDir(), false)
		f.Unpublish(f.torrent.InfoHash)
		f.Publish(Publication{Torrent: f.torrent, Source: unreadable{}, SeedID: [20]byte{19: 1}})
		for n := byte(2); n < 4; n++ {
			must.Get(f.Announce(f.request(n), from(n)))
			must.Get(f.Report(firstReport(f.request(n).Identity)))
		}
		heard := f.air(t)
		missing := f.Status(0).Torrents[0].Streams[0].Missing
		if !heard.Equal(bitfield.Of(4, 1, 2, 3)) || !slices.Equal(missing, []int{0}) {
			t.Errorf("heard %v, and %v are missing", heard, missing)
		}
	})
}
