package origin

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/originhooks"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/internal/upgrade"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/uplink/station"
)

// counter is a channel that counts what is sent on it.
type counter struct {
	frames atomic.Int64
	closed atomic.Bool
}

func (c *counter) Send(datagrams [][]byte) (int, error) {
	c.frames.Add(int64(len(datagrams)))
	return len(datagrams), nil
}

func (c *counter) Close() error {
	c.closed.Store(true)
	return nil
}

func (c *counter) await(t *testing.T, frames int64) {
	t.Helper()
	eventually(t, "frames", func() bool { return c.frames.Load() >= frames })
}

func TestAnUnusableBeamIsRefusedByName(t *testing.T) {
	t.Parallel()
	sky := new(counter)
	for text, beams := range map[string][]Beam{
		"beam main: it needs exactly one": {{}},
		"beam two: it needs exactly one":  {{Name: "two", Sender: sky, Interface: "lo"}},
		"needs the API":                   {{Station: true}},
		"its rate":                        {{Sender: sky, Rate: 1}},
		"its MTU":                         {{Sender: sky, MTU: 1}},
		"absent0":                         {{Interface: "absent0"}},
		"two beams are named main":        {{Sender: sky}, {Sender: sky}},
	} {
		if _, err := Start(t.Context(), Options{Beams: beams}); err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want %q", err, text)
		}
	}
	if !sky.closed.Load() {
		t.Error("the sender was left open")
	}
}

func TestABeamIsSilentUntilSomethingIsPublished(t *testing.T) {
	t.Parallel()
	silent := new(counter)
	o := start(t, Options{Beams: []Beam{{Sender: silent}}})

	// An origin that starts later, but is told to send at once, shows that there was time for beacons.
	early := new(counter)
	ctx := originhooks.With(t.Context(), originhooks.Hooks{EarlyBeacons: true})
	defer must.Get(Start(ctx, Options{Beams: []Beam{{Sender: early}}})).Close()
	early.await(t, 2)
	if frames := silent.frames.Load(); frames > 0 {
		t.Errorf("it has sent %d frames", frames)
	}

	publish(t, o, api.Request{Path: writeFile(t.TempDir(), "film", 1000)})
	silent.await(t, 1)
	if beam := o.Status(0).Beams[0]; beam.Name != "main" || beam.Group != defaultGroup || beam.Ceiling != 0 {
		t.Errorf("the default beam is %+v", beam)
	}
}

func TestABeamOnAnInterfaceReachesItsGroup(t *testing.T) {
	testnet.RequirePrivate(t)
	t.Parallel()
	group := must.Get(multicast.ParseGroup("239.192.80.1:7777"))
	receiver := must.Get(multicast.Listen("lo", group))
	defer receiver.Close()
	o := start(t, Options{Beams: []Beam{{Group: group, Interface: "lo", Rate: 5_000_000}}})
	publish(t, o, api.Request{Path: writeFile(t.TempDir(), "film", 1000)})

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	context.AfterFunc(ctx, func() { receiver.Close() })
	if err := receiver.Receive(new(multicast.Batch)); err != nil {
		t.Error("nothing was heard:", err)
	}
	if ceiling := o.Status(0).Beams[0].Ceiling; ceiling != 5_000_000 {
		t.Error("the ceiling is", ceiling)
	}
}

// runStation sends a beam of an origin on a channel until the test ends.
func runStation(t *testing.T, o *Origin, beam string, sky multicast.Sender) {
	connect := func(ctx context.Context) (io.ReadWriteCloser, error) {
		r := must.Get(http.NewRequestWithContext(ctx, http.MethodGet, urlOf(o, apiPath+"/station?beam="+beam), nil))
		r.Header.Set("Authorization", "Bearer secret")
		upgrade.Ask(r, station.Protocol)
		response, err := http.DefaultClient.Do(r)
		if err != nil {
			return nil, err
		}
		if conn := upgrade.Granted(response); conn != nil {
			return conn, nil
		}
		response.Body.Close()
		return nil, errors.New(response.Status)
	}
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() {
		_ = station.Run(t.Context(), station.Config{ // it ends with the test
			Connect:   connect,
			Dial:      func(multicast.Group, int) (multicast.Sender, error) { return sky, nil },
			Connected: func(multicast.Group, units.Rate) {},
			Log:       slog.New(slog.DiscardHandler),
		})
	})
}

func TestAStationSendsTheBeamThatItNames(t *testing.T) {
	t.Parallel()
	beams := []Beam{{Name: "east", Station: true}, {Name: "west", Station: true}}
	o := start(t, Options{API: withToken(), Beams: beams})
	sky := new(counter)
	runStation(t, o, "WEST", sky)
	sky.await(t, 1)
	eventually(t, "the beam to be up", func() bool { return o.Status(0).Beams[1].Up })
	if o.Status(0).Beams[0].Up {
		t.Error("the other beam is up")
	}

	_, err := o.server.Station("")
	wantError(t, err, api.ErrWrongBeam, "east, west")
	_, err = start(t, Options{}).server.Station("")
	wantError(t, err, api.ErrNoStationBeam, "no beam")
}
