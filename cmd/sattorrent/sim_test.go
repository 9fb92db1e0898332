package main

import (
	"math"
	"os"
	"path/filepath"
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
	// The last time, the air and the ground, as the benchmarks have them.
	measured := map[string][3]float64{"flash": {10.8, 1.082, 0.001}, "late": {19.2, 1.954, 0.013}, "mixed": {40.2, 1.083, 0.560}, "topup": {3.4, 0.237, 0}}
	rows := simulate(t, string(must.Get(os.ReadFile("../../configs/sim/lab.toml"))))
	for _, row := range rows {
		for i, name := range []string{"last_s", "air", "ground"} {
			if got, want := row.Metrics[name].Mean, measured[row.Case][i]; math.Abs(got-want) > max(0.02, 0.15*want) {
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
			t.Errorf("%+v", row)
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
		"site = 3": "sites", "size = 20": "no unit", "up = 5": "up", `arrivals = 5`: "missing unit", "sites = 0": "not from 1", `loss = "90%"`: "75%",
		"sites = 300000": "200000", `size = "1 TB"`: "limit", `plot = ["speed"]`: "last_s", "sweep.slots = [1, 0]": "slots", "other.a = 1": "tables",
	} {
		must.Do(os.WriteFile("s.toml", []byte("# a scenario\n"+line), 0o644))
		if status, _, stderr := call(t.Context(), "sim", "s.toml"); status != exitUsage || !strings.Contains(stderr, "line 2") || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d: %s", line, status, stderr)
		}
	}
	must.Do(os.WriteFile("s.toml", []byte("size = \"1 MB\"\nsweep.sites = [2, 3]"), 0o644))
	succeed(t, "sim s.toml --csv rows.csv --chart rows.svg")
	if rows, chart := string(must.Get(os.ReadFile("rows.csv"))), string(must.Get(os.ReadFile("rows.svg"))); !strings.Contains(rows, "\n,3,1,0,") || !strings.Contains(chart, ">ground</text>") {
		t.Error(rows)
	}
}
