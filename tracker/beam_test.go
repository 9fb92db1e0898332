package tracker

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/multicast"
)

// addBeams adds a beam for each footprint, named by its place in the list, beside the one that covers the rest.
func (f fixture) addBeams(footprints ...string) {
	for i, places := range footprints {
		beam := Beam{
			Name:      fmt.Sprint(i + 1),
			Footprint: strings.Fields(places),
			MTU:       1500,
			Uplink:    f.uplink,
			Policy:    DefaultPolicy(),
		}
		beam.Group = must.Get(multicast.ParseGroup("239.0.0.1:" + beam.Name))
		f.beams = append(f.beams, newBroadcaster(beam, &f.mu, f.config.Log))
	}
}

func TestASiteIsUnderTheBeamThatNamesItMostExactly(t *testing.T) {
	f := open(t, t.TempDir(), false)
	f.addBeams("AS1", "oslo AS2/bergen")
	for _, c := range []struct{ beams, location, want string }{
		{"", "AS1", "1"}, {"", "AS1/OSLO", "2"}, {"", "AS2/bergen", "2"}, {"", "AS3/bergen", "main"}, {"", "", "main"},
		{"main 1", "AS1/oslo", "1"}, {"main 1", "oslo", ""}, {"2", "rome", ""},
	} {
		f.publish(api.Terms{Beams: strings.Fields(c.beams)})
		r := f.request(2)
		r.Location = c.location
		got := must.Get(f.Announce(r, from(2)))
		beam := f.Status(1).Torrents[0].Sites[0].Beam
		if beam != c.want || (got.Channel == nil) != (beam == "") || beam == "" && got.Interval != minAnnounceInterval {
			t.Errorf("%+v: under %q, with %+v", c, beam, got)
		}
	}
}

func TestADishWhoseBeamHasChangedMustAnnounceAgain(t *testing.T) {
	f := open(t, t.TempDir(), false)
	f.addBeams("AS1", "tromsø")
	f.publish(api.Terms{Beams: []string{"1"}})
	r := f.request(2)
	r.Location = "AS1/Tromsø"
	report := announce.Report{Identity: r.Identity, Number: 1, Full: true, Hearing: true, Pieces: bitfield.New(4)}
	for _, change := range []func(){func() { f.publish(api.Terms{}) }, func() { f.Unpublish(r.InfoHash) }} {
		must.Get(f.Announce(r, from(2)))
		must.Get(f.Report(report))
		change()
		if _, err := f.Report(report); !errors.Is(err, ErrUnknownPeer) || f.Status(0).Beams[1].Dishes != 0 {
			t.Errorf("got %v", err)
		}
	}
}

func TestTheStatusShowsWhoHasTheFileAndWhoIsStuck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := open(t, t.TempDir(), false)
		say := func(n byte, event announce.Event, left int64) {
			r := f.request(n)
			r.Location = fmt.Sprint(n)
			r.Event = event
			r.Left = left
			r.FromSky = 1 << 40
			must.Get(f.Announce(r, from(n)))
		}
		for n := byte(2); n < 7; n++ {
			say(n, announce.Started, 64<<10)
		}
		time.Sleep(time.Minute)
		f.report(1, true, 0)
		say(3, "", 64<<10)
		say(4, "", 32<<10)
		say(5, announce.Stopped, 0)
		say(6, announce.Stopped, 1)
		status := f.Status(10)
		got := ""
		for _, s := range status.Torrents[0].Sites {
			got += fmt.Sprintf("%s %s %.2f, ", s.Location, s.State, s.Progress)
		}
		want := "3 stuck 0.00, 6 gone 1.00, 4 ground 0.50, 2 receiving 0.25, 5 complete 1.00, "
		if got != want || status.Saved != 5*64<<10 {
			t.Errorf("got %s and %d saved", got, status.Saved)
		}
		say(6, announce.Started, 1)
		if counts := f.Status(0).Torrents[0].Counts; counts[api.Gone] != 0 || counts[api.Ground] != 2 {
			t.Errorf("after a return: %v", counts)
		}
	})
}
