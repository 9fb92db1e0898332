package sim

import (
	"context"
	"math"
	"runtime"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

// Metrics returns the name of every metric that a row may have, in the order in which they are printed.
func Metrics() []string {
	return []string{
		"whole", "last_s", "mean_s", "air", "ground", "origin", "crossing", "reports_per_s",
		"startup_s", "stalled_s", "layers", "jitter",
	}
}

// measure returns the metrics of a run that has ended, without those that do not apply to it.
func (w *world) measure() map[string]float64 {
	sites := float64(w.sites)
	m := map[string]float64{
		"whole":  1 - float64(w.active)/sites,
		"last_s": w.now.Seconds(),
		"air":    0,
		"ground": w.ground.all / float64(w.size) / sites,
		"origin": w.ground.origin / max(1, w.ground.all),
	}
	if w.systems > 1 {
		m["crossing"] = w.ground.crossing / max(1, w.ground.all)
	}
	for _, b := range w.beamList {
		m["air"] += float64(b.sent) * float64(b.symbol+frameOverhead) / float64(w.size)
		m["reports_per_s"] += float64(b.reports) / max(1, w.now.Seconds())
	}

	arrived := float64(len(w.arrived)) // The time limit may come before all the sites have arrived.
	for _, s := range w.arrived {
		if !s.done {
			s.finished = w.now - s.arrived
		}
		m["mean_s"] += s.finished.Seconds() / arrived
		if s.viewer != nil {
			m["startup_s"] += s.player.Startup.Seconds() / arrived
			m["stalled_s"] += s.player.Stalled.Seconds() / arrived
		}
		if w.layers > 0 {
			m["layers"] += float64(s.layerSum) / float64(max(1, s.segments)) / arrived
			m["jitter"] += float64(s.jitters) / float64(max(1, s.segments)) / arrived
		}
	}
	return m
}

// Estimate is a mean over the repeats.
type Estimate struct {
	Mean   float64 `json:"mean"`
	Margin float64 `json:"ci95,omitempty"` // half the width of the 95% confidence interval
}

func estimate(samples []float64) Estimate {
	round := func(x float64) float64 { return math.Round(x*1e5) / 1e5 }
	mean, deviation := stat.MeanStdDev(samples, nil)
	e := Estimate{Mean: round(mean)}
	if n := float64(len(samples)); n > 1 {
		t := distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975)
		e.Margin = round(t * stat.StdErr(deviation, n))
	}
	return e
}

// Row is a point's results.
type Row struct {
	Point
	Metrics map[string]Estimate
}

// Measured reports whether any of the rows has a metric.
func Measured(rows []Row, metric string) bool {
	return slices.ContainsFunc(rows, func(row Row) bool {
		_, has := row.Metrics[metric]
		return has
	})
}

// Run runs the scenario on all cores, and returns a row for each point. The same seed gives the same rows. It calls
// progress from several goroutines, and counts in thousandths of a run.
func (s *Scenario) Run(ctx context.Context, progress func(done, total int64)) ([]Row, error) {
	results := make([]map[string]float64, len(s.Points)*s.Repeats)
	largest := 1
	for _, p := range s.Points {
		largest = max(largest, p.params.sites*p.params.pieces())
	}

	var done atomic.Int64
	runs, ctx := errgroup.WithContext(ctx)
	runs.SetLimit(min(runtime.GOMAXPROCS(0), maxCells/largest)) // Large runs take turns, to bound the memory.
	for i := range results {
		runs.Go(func() error {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			w := newWorld(s.Points[i/s.Repeats].params, uint64(s.Seed), uint64(i%s.Repeats))
			reported := int64(0)
			err := w.run(ctx, func(share float64) {
				if now := int64(1000 * share); now > reported {
					progress(done.Add(now-reported), 1000*int64(len(results)))
					reported = now
				}
			})
			results[i] = w.measure()
			return err
		})
	}
	if err := runs.Wait(); err != nil {
		return nil, err
	}
	return s.summarize(results), nil
}

// summarize makes one row from the repeats of each point.
func (s *Scenario) summarize(results []map[string]float64) []Row {
	var rows []Row
	for repeats := range slices.Chunk(results, s.Repeats) {
		row := Row{Point: s.Points[len(rows)], Metrics: map[string]Estimate{}}
		for name := range repeats[0] {
			var samples []float64
			for _, m := range repeats {
				samples = append(samples, m[name])
			}
			row.Metrics[name] = estimate(samples)
		}
		rows = append(rows, row)
	}
	return rows
}
