package main

import (
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/cmd/internal/sim"
	"github.com/sattorrent/sattorrent/internal/must"
)

func simulate(t *testing.T, scenario string) (rows []rowEvent) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "s.toml")
	must.Do(os.WriteFile(path, []byte(scenario), 0o644))
	for line := range strings.Lines(succeed(t, "sim --json", path)) {
		rows = append(rows, lastEvent[rowEvent](t, line))
	}
	return rows
}

func TestTheSimulatorAgreesWithTheLab(t *testing.T) {
	// The metrics last_s, air and ground, as the benchmarks measured them.
	measured := map[string][3]float64{
		"flash": {10.8, 1.082, 0.001},
		"late":  {19.2, 1.954, 0.013},
		"mixed": {40.2, 1.083, 0.560},
		"topup": {3.4, 0.237, 0},
	}
	rows := simulate(t, readText("../../configs/sim/lab.toml"))
	for _, row := range rows {
		for i, name := range []string{"last_s", "air", "ground"} {
			got := row.Metrics[name].Mean
			want := measured[row.Case][i]
			if math.Abs(got-want) > max(0.02, 0.15*want) {
				t.Errorf("%s: %s is %v, and was measured at %v", row.Case, name, got, want)
			}
		}
	}
	if len(rows) != len(measured) {
		t.Error(rows)
	}
}

func TestTheSameSeedGivesTheSameRowsInEveryModel(t *testing.T) {
	const scenario = `sites = 30
size = "4 MiB"
piece-size = "64 KiB"
arrivals = "5 s"
repeats = 2
[[case]]
held = "40%"
dishes = "70%"
beams = 2
systems = 3
stay = "1s"
[[case]]
planner = "paper"
[[case]]
video-rate = "1mbit"
dishes = "50%"
[[case]]
video-rate = "1mbit"
dishes = "0%"
layers = 2
[[case]]
exchange = "coded"
dishes = "0%"
`
	first := simulate(t, scenario)
	if asJSON(first) != asJSON(simulate(t, scenario)) || asJSON(first) == asJSON(simulate(t, "seed = 2\n"+scenario)) {
		t.Error("the rows do not follow the seed")
	}
	for _, row := range first {
		if m := row.Metrics; m["whole"].Mean != 1 || m["air"].Mean+m["ground"].Mean < 0.5 {
			t.Error(asJSON(row))
		}
	}
}

func TestScenariosLoadAndFaultsNameTheirLine(t *testing.T) {
	for _, path := range must.Get(filepath.Glob("../../configs/sim/*.toml")) {
		if _, err := sim.Load(path); err != nil {
			t.Error(err)
		}
	}
	t.Chdir(t.TempDir())
	for line, want := range map[string]string{
		"site = 3":               "sites",
		"size = 20":              "no unit",
		"up = 5":                 "up",
		`arrivals = 5`:           "missing unit",
		"sites = 0":              "not from 1",
		`loss = "90%"`:           "75%",
		"sites = 300000":         "200000",
		`size = "1 TB"`:          "limit",
		`plot = ["speed"]`:       "last_s",
		"sweep.slots = [1, 0]":   "slots",
		"other.a = 1":            "tables",
		"repeat = 3":             `"repeats"`,
		`repeats = "three"`:      "not a whole number",
		"sweep.seed = [1, 2]":    "above the first table",
		`threshold = "auto"`:     "auto = true",
		`dishes = ["0%", "50%"]`: "[sweep]",
		`limit = "a while"`:      "write it like",
	} {
		must.Do(os.WriteFile("s.toml", []byte("# a scenario\n"+line), 0o644))
		status, _, stderr := call(t.Context(), "sim", "s.toml")
		if status != exitUsage || !strings.Contains(stderr, "line 2") || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d: %s", line, status, stderr)
		}
	}
	must.Do(os.WriteFile("s.toml", []byte("size = \"1 MB\"\nsweep.sites = [2, 3]"), 0o644))
	succeed(t, "sim s.toml --csv rows.csv --chart rows.svg")
	wantAll(t, readText("rows.csv"), "\n,3,1,0,")
	wantAll(t, readText("rows.svg"), ">ground</text>")
}

func TestTheLimitOfRunsCountsTheCases(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s.toml")
	must.Do(os.WriteFile(path, []byte("repeats = 100\n"+strings.Repeat("[[case]]\nsites = 2\n", 101)), 0o644))
	if _, err := sim.Load(path); err == nil || !strings.Contains(err.Error(), "10000 runs") {
		t.Error(err)
	}
}

func TestACaseThatChangesNothingHasItsRow(t *testing.T) {
	rows := simulate(t, "size = \"1 MiB\"\n[[case]]\n[[case]]\nloss = \"20%\"\n[[case]]")
	if len(rows) != 3 || rows[0].Case != "case 1" || rows[0].Metrics["air"].Mean >= rows[1].Metrics["air"].Mean {
		t.Error(asJSON(rows))
	}
}

func TestSitesThatNeverArriveDoNotShortenTheMean(t *testing.T) {
	const early = "size = \"1 MiB\"\nlimit = \"1m\"\narrivals = \"1h\"\n"
	alone := simulate(t, early+"sites = 1")[0].Metrics
	half := simulate(t, early+"sites = 2")[0].Metrics
	if half["whole"].Mean != 0.5 || math.Abs(half["mean_s"].Mean/alone["mean_s"].Mean-1) > 0.2 {
		t.Errorf("one site alone: %v; and ahead of one that comes too late: %v", alone, half)
	}
}

func TestAMetricThatARowLacksIsNotShownAsZero(t *testing.T) {
	t.Chdir(t.TempDir())
	const cases = "size = \"1 MiB\"\n[[case]]\nname = \"file\"\n[[case]]\nname = \"video\"\nvideo-rate = \"1mbit\""
	must.Do(os.WriteFile("s.toml", []byte("plot = [\"startup_s\", \"jitter\"]\n"+cases), 0o644))
	printed := succeed(t, "sim s.toml --csv rows.csv --chart rows.svg")
	rows := readText("rows.csv")
	chart := readText("rows.svg")
	if !strings.Contains(printed, " -\nvideo") || !strings.Contains(rows, ",,,,\nvideo") {
		t.Errorf("%s\n%s", printed, rows)
	}
	if !strings.Contains(chart, ">startup_s</text>") || strings.Contains(chart, ">jitter</text>") {
		t.Error("want a panel for startup_s alone")
	}
	must.Do(os.WriteFile("s.toml", []byte("plot = [\"jitter\"]\n"+cases), 0o644))
	status, _, stderr := call(t.Context(), "sim", "s.toml", "--chart", "rows.svg")
	if status != exitFailed || readText("rows.svg") != chart {
		t.Errorf("with nothing to draw, status %d, or the old chart is gone: %s", status, stderr)
	}
}

func TestOutputsAreCheckedBeforeTheRun(t *testing.T) {
	t.Chdir(t.TempDir())
	const scenario = `size = "1 MiB"`
	for flags, want := range map[string]string{
		"--csv gone/rows.csv":       "no folder",
		"--chart .":                 "is a folder",
		"--csv ./s.toml":            "the scenario",
		"--csv rows --chart ./rows": "a file each",
	} {
		must.Do(os.WriteFile("s.toml", []byte(scenario), 0o644))
		status, stdout, stderr := call(t.Context(), strings.Fields("sim s.toml "+flags)...)
		if status != exitUsage || stdout != "" || !strings.Contains(stderr, want) || readText("s.toml") != scenario {
			t.Errorf("%s: status %d: %s", flags, status, stderr)
		}
	}
}

func TestTheHelpListsAScenariosKeys(t *testing.T) {
	help := succeed(t, "sim --help")
	for _, want := range []string{
		`repeats +1 `,
		`sky-rate +36 Mbit/s `,
		`stay +- `,
		`limit +48h `,
		`layering +ladder .*knapsack`,
	} {
		if !regexp.MustCompile(want).MatchString(help) {
			t.Errorf("no %q in\n%s", want, help)
		}
	}
}
