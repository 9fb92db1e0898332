package main

import (
	"bytes"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/cmd/internal/sim"
)

const simProgressInterval = 10 * time.Second

type simFlags struct {
	csv, chart string
	seed       uint32
	seeded     bool
}

func simCommand(out *output) *cobra.Command {
	var f simFlags
	cmd := &cobra.Command{
		Use:     "sim SCENARIO",
		Short:   "Simulate a fleet with the real planner, to see what a transponder would save",
		Example: "  sattorrent sim configs/sim/fleet.toml --csv rows.csv --chart rows.svg",
		Args:    takes(".toml file"),
		RunE: func(cmd *cobra.Command, args []string) error {
			f.seeded = cmd.Flags().Changed("random-seed")
			return f.run(cmd.Context(), out, args[0])
		},
	}
	cmd.Flags().StringVar(&f.csv, "csv", "", "also write the rows to this `file`")
	cmd.Flags().StringVar(&f.chart, "chart", "", "draw them in this SVG `file`")
	cmd.Flags().Uint32Var(&f.seed, "random-seed", 0, "a `number` in place of the scenario's seed")
	return cmd
}

func (f simFlags) run(ctx context.Context, out *output, path string) error {
	s, err := sim.Load(path)
	for _, file := range []string{f.csv, f.chart} { // before the long part
		if _, missing := os.Stat(filepath.Dir(file)); missing != nil {
			err = fmt.Errorf("there is no folder %s to write in", filepath.Dir(file))
		}
	}
	if err != nil {
		return usageError{err}
	}
	if f.seeded {
		s.Seed = int(f.seed)
	}
	show, end := percentBar(out, "simulating")
	var logged atomic.Int64
	start := time.Now()
	rows, err := s.Run(ctx, func(done, total int64) {
		if show(done, total); !out.interactive() {
			if n := int64(time.Since(start) / simProgressInterval); logged.Swap(n) < n {
				out.logger().Info("simulating", "percent", 100*done/total)
			}
		}
	})
	if end(); err != nil {
		return err
	}
	printRows(out, s, rows)
	if f.csv != "" {
		var data bytes.Buffer
		err = csv.NewWriter(&data).WriteAll(cells(s, rows, func(name string) []string { return []string{name, name + "_ci95"} }, func(e sim.Estimate) []string {
			return []string{strconv.FormatFloat(e.Mean, 'f', -1, 64), strconv.FormatFloat(e.Margin, 'f', -1, 64)}
		}))
		err = errors.Join(err, os.WriteFile(f.csv, data.Bytes(), 0o666))
	}
	if f.chart != "" {
		var data bytes.Buffer
		err = errors.Join(err, s.Chart(&data, rows), os.WriteFile(f.chart, data.Bytes(), 0o666))
	}
	return err
}

// cells returns a heading and the rows, with the metrics that any of them has.
func cells(s *sim.Scenario, rows []sim.Row, heading func(string) []string, format func(sim.Estimate) []string) [][]string {
	all := [][]string{slices.Concat([]string{"case"}, s.Swept)}
	for _, row := range rows {
		all = append(all, slices.Concat([]string{row.Case}, row.Values))
	}
	for _, name := range sim.Metrics() {
		if !slices.ContainsFunc(rows, func(row sim.Row) bool { _, has := row.Metrics[name]; return has }) {
			continue
		}
		all[0] = append(all[0], heading(name)...)
		for i, row := range rows {
			all[i+1] = append(all[i+1], format(row.Metrics[name])...)
		}
	}
	return all
}

type rowEvent struct {
	Event   string                  `json:"event"`
	Case    string                  `json:"case"`
	Sweep   map[string]string       `json:"sweep"`
	Metrics map[string]sim.Estimate `json:"metrics"`
}

func (e rowEvent) String() string { return e.Case }

func printRows(out *output, s *sim.Scenario, rows []sim.Row) {
	if out.json {
		for _, row := range rows {
			sweep := map[string]string{}
			for i, key := range s.Swept {
				sweep[key] = row.Values[i]
			}
			out.emit(rowEvent{"row", row.Case, sweep, row.Metrics})
		}
		return
	}
	if s.Title != "" {
		fmt.Fprintln(out.stdout, printable(s.Title))
	}
	fmt.Fprintln(out.stdout, table(cells(s, rows, func(name string) []string { return []string{name} }, func(e sim.Estimate) []string {
		digits := 3
		if e.Mean >= 10 {
			digits = 1
		}
		if e.Margin == 0 {
			return []string{strconv.FormatFloat(e.Mean, 'f', digits, 64)}
		}
		return []string{fmt.Sprintf("%.*f ±%.*f", digits, e.Mean, digits, e.Margin)}
	})))
}
