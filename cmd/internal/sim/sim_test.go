package sim

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
)

// smallFleet is a scenario that runs in a few milliseconds.
const smallFleet = `sites = 8
size = "4 MiB"
piece-size = "128 KiB"
`

const fileBits = 4 << 20 * 8

func load(t *testing.T, text string) (*Scenario, error) {
	path := filepath.Join(t.TempDir(), "scenario.toml")
	must.Do(os.WriteFile(path, []byte(text), 0o600))
	return Load(path)
}

func simulate(t *testing.T, keys ...string) []Row {
	s := must.Get(load(t, smallFleet+strings.Join(keys, "\n")))
	return must.Get(s.Run(t.Context(), func(int64, int64) {}))
}

func wantBetween(t *testing.T, row Row, metric string, least, most float64) {
	t.Helper()
	e, has := row.Metrics[metric]
	if !has || e.Mean < least || e.Mean > most {
		t.Errorf("%v: want %s from %g to %g, got %v", row.Values, metric, least, most, row.Metrics)
	}
}

func TestAWebServerIsAsFastAsItsLink(t *testing.T) {
	row := simulate(t, `dishes = "0%"`, `exchange = "http"`, `origin-up = "10mbit"`)[0]
	seconds := 8 * fileBits * groundOverhead / 10e6
	wantBetween(t, row, "last_s", seconds-0.01, seconds+0.01)
	wantBetween(t, row, "ground", groundOverhead, groundOverhead)
	wantBetween(t, row, "origin", 1, 1)
	wantBetween(t, row, "air", 0, 0)
}

func TestPeersRelieveTheOrigin(t *testing.T) {
	for _, row := range simulate(t, `dishes = "0%"`, "[sweep]", `exchange = ["pieces", "coded"]`) {
		wantBetween(t, row, "whole", 1, 1)
		wantBetween(t, row, "origin", 1.0/8, 0.5)
		siteLinkSeconds := fileBits * groundOverhead / 5e6
		wantBetween(t, row, "last_s", siteLinkSeconds, 2*siteLinkSeconds)
	}
}

func TestTheSkyCarriesTheFileOnceIfEnoughDishesWantIt(t *testing.T) {
	rows := simulate(t, "[sweep]", "threshold = [2, 9]")
	wantBetween(t, rows[0], "air", 1, 1.2)
	wantBetween(t, rows[0], "ground", 0, 0.05)
	wantBetween(t, rows[1], "air", 0, 0)
	wantBetween(t, rows[1], "whole", 1, 1)
}

func TestThePapersPlannerLeavesLossToTheGround(t *testing.T) {
	rows := simulate(t, `loss = "10%"`, "[sweep]", `planner = ["ours", "paper"]`)
	wantBetween(t, rows[0], "ground", 0, 0.05)
	wantBetween(t, rows[1], "ground", 0.1, 1.1)
	wantBetween(t, rows[1], "whole", 1, 1)
}

func TestSitesThatLeaveGiveTheOriginMoreWork(t *testing.T) {
	rows := simulate(t, `dishes = "0%"`, `arrivals = "10m"`, "[sweep]", `stay = ["0s", "1h"]`)
	wantBetween(t, rows[0], "origin", 1, 1)
	wantBetween(t, rows[1], "origin", 1.0/8, 0.6)
}

func TestTheTimeLimitEndsARun(t *testing.T) {
	row := simulate(t, `dishes = "0%"`, `limit = "2s"`)[0]
	wantBetween(t, row, "whole", 0, 0)
	wantBetween(t, row, "last_s", 1, 2)
}

func TestViewersOnSlowLinksStallOnlyWithoutTheSky(t *testing.T) {
	rows := simulate(t, `video-rate = "1mbit"`, `down = "500kbit"`, "[sweep]", `dishes = ["0%", "100%"]`)
	wantBetween(t, rows[0], "stalled_s", 5, 100)
	wantBetween(t, rows[1], "stalled_s", 0, 0)
}

func TestAFasterLinkPlaysMoreLayers(t *testing.T) {
	for _, rule := range []string{"ladder", "knapsack", "pals"} {
		rows := simulate(t, `dishes = "0%"`, `video-rate = "600kbit"`, "layers = 3", `layering = "`+rule+`"`,
			"[sweep]", `down = ["250kbit", "5mbit"]`)
		wantBetween(t, rows[0], "layers", 1, 2)
		wantBetween(t, rows[1], "layers", 2.5, 3)
	}
}

func TestTheSeedDecidesTheRows(t *testing.T) {
	withSeed := func(seed string) []Row { return simulate(t, `dishes = "50%"`, "repeats = 3", "seed = "+seed) }
	first := withSeed("1")
	if again := withSeed("1"); !reflect.DeepEqual(first, again) {
		t.Errorf("one seed gave %v, and then %v", first, again)
	}
	if reflect.DeepEqual(first, withSeed("2")) {
		t.Error("two seeds gave the same rows")
	}
}

func TestARunEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	s := must.Get(load(t, smallFleet+`dishes = "0%"`))
	if _, err := s.Run(ctx, func(int64, int64) { cancel() }); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestEachCaseIsRunAtEachSweptValue(t *testing.T) {
	s := must.Get(load(t, "[sweep]\nsites = [2, 3]\n[[case]]\nname = \"slots\"\nslots = 7\n[[case]]\nbeams = 2\n"))
	type point struct {
		name         string
		sites, slots int
	}
	var got []point
	for _, p := range s.Points {
		got = append(got, point{p.Case, p.params.sites, p.params.slots})
	}
	want := []point{{"slots", 2, 7}, {"slots", 3, 7}, {"case 2", 2, 4}, {"case 2", 3, 4}}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAWrongScenarioNamesItsFault(t *testing.T) {
	for text, want := range map[string]string{
		"":                       "it has no keys",
		"sites = 0":              "0 is not from 1 to",
		"sites = [1, 2]":         "goes under [sweep]",
		"size = 40":              "has no unit",
		`size = "1 TiB"`:         "use a larger piece-size",
		`threshold = "auto"`:     "auto = true",
		`plot = ["speed"]`:       "the metrics are",
		"layers = 2":             "layers need a video-rate",
		"[sweep]\nseed = [1, 2]": "above the first table",
		"[other]\nsites = 2":     "the only tables are",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestAChartHasOnlyTheMetricsThatWereMeasured(t *testing.T) {
	s := &Scenario{Swept: []string{"sites"}, Plot: []string{"air", "jitter"}}
	rows := []Row{{Point: Point{Case: "lossy", Values: []string{"20"}}, Metrics: map[string]Estimate{"air": {Mean: 1}}}}
	var svg strings.Builder
	must.Do(s.Chart(&svg, rows))
	for label, want := range map[string]bool{"air": true, "sites": true, "lossy": true, "jitter": false} {
		if got := strings.Contains(svg.String(), ">"+label+"<"); got != want {
			t.Errorf("the label %q is there: %t", label, got)
		}
	}

	s.Plot = []string{"jitter"}
	if s.Chart(&svg, rows) == nil {
		t.Error("a chart of nothing was drawn")
	}
}

func TestTheMarginIsStudents(t *testing.T) {
	// The standard error is 1/√3, and t is 4.303 for two degrees of freedom.
	if e := estimate([]float64{1, 2, 3}); e.Mean != 2 || math.Abs(e.Margin-2.484) > 0.001 {
		t.Errorf("got %+v", e)
	}
}

func TestLossHasTheRightMean(t *testing.T) {
	w := &world{params: params{loss: 0.1}, random: rand.New(rand.NewPCG(1, 1))}
	const draws = 5000
	for _, frames := range []int{20, 2000} { // one for each of the two methods
		lost := 0
		for range draws {
			lost += w.lost(frames)
		}
		if share := float64(lost) / draws / float64(frames); math.Abs(share-0.1) > 0.005 {
			t.Errorf("of %d frames, a share of %g is lost", frames, share)
		}
	}
}

func TestEventsFireByTimeAndThenByOrderOfScheduling(t *testing.T) {
	var q eventQueue
	var fired string
	add := func(name string, wait time.Duration) *event {
		e := &event{fire: func() { fired += name }}
		q.schedule(e, wait)
		return e
	}
	moved := add("d", 1)
	add("b", 5)
	cancelled := add("x", 2)
	add("c", 5)
	add("y", 11)
	add("a", 3)
	q.schedule(moved, 5)
	q.cancel(cancelled)

	for range 6 {
		q.step(10)
	}
	if fired != "abcd" || q.now != 5 {
		t.Errorf("fired %q by %v", fired, q.now)
	}
}
