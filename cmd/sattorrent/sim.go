package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/cmd/internal/escape"
	"github.com/sattorrent/sattorrent/cmd/internal/sim"
)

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
		Long:    "A SCENARIO is a TOML file, in which every key is optional.\n\n" + sim.Keys(),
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
	err = cmp.Or(err, f.checkOutputs(path))
	if err != nil {
		return usageError{err}
	}
	if slices.Contains([]string{".png", ".jpg", ".jpeg", ".pdf"}, strings.ToLower(filepath.Ext(f.chart))) {
		out.logger().Warn("the chart is an SVG, whatever its name", "file", f.chart)
	}
	if f.seeded {
		s.Seed = int(f.seed)
	}
	show, end := showPhase(ctx, out, "simulating")
	rows, err := s.Run(ctx, show)
	end()
	if err != nil {
		return err
	}
	printRows(out, s, rows)
	return errors.Join(
		writeOutput(f.csv, func(to io.Writer) error { return writeCSV(to, s, rows) }),
		writeOutput(f.chart, func(to io.Writer) error { return s.Chart(to, rows) }),
	)
}

// checkOutputs finds, before the long part, what would waste it or lose the scenario.
func (f simFlags) checkOutputs(scenario string) error {
	for _, file := range []string{f.csv, f.chart} {
		if file == "" {
			continue
		}
		if folder, err := os.Stat(filepath.Dir(file)); err != nil || !folder.IsDir() {
			return fmt.Errorf("there is no folder %s to write in", filepath.Dir(file))
		}
		if there, err := os.Stat(file); err == nil && there.IsDir() {
			return fmt.Errorf("%s is a folder; name a file to write", file)
		}
		if overwrites(file, scenario) {
			return fmt.Errorf("%s is the scenario; name another file to write", file)
		}
	}
	if f.csv != "" && f.chart != "" && overwrites(f.chart, f.csv) {
		return errors.New("--csv and --chart need a file each")
	}
	return nil
}

// overwrites reports whether writing one path would replace what another holds, or is to hold.
func overwrites(path, other string) bool {
	first, err := os.Stat(path)
	if err != nil {
		return filepath.Clean(path) == filepath.Clean(other)
	}
	second, err := os.Stat(other)
	return err == nil && first.Mode().IsRegular() && os.SameFile(first, second)
}

// writeOutput writes a file if one is named, and leaves it alone if there is nothing to put in it.
func writeOutput(path string, render func(io.Writer) error) error {
	if path == "" {
		return nil
	}
	var data bytes.Buffer
	if err := render(&data); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return os.WriteFile(path, data.Bytes(), 0o666)
}

func writeCSV(to io.Writer, s *sim.Scenario, rows []sim.Row) error {
	heading := func(name string) []string { return []string{name, name + "_ci95"} }
	records := cells(s, rows, heading, func(e sim.Estimate) []string {
		return []string{strconv.FormatFloat(e.Mean, 'f', -1, 64), strconv.FormatFloat(e.Margin, 'f', -1, 64)}
	})
	for _, record := range records {
		// The case's name and the swept values are the scenario's own text.
		for i := range 1 + len(s.Swept) {
			record[i] = escape.Cell(record[i])
		}
	}
	return csv.NewWriter(to).WriteAll(records)
}

// cells returns a heading and the rows, with the metrics that any of them has. A row's cells are empty for one
// that it lacks.
func cells(s *sim.Scenario, rows []sim.Row, heading func(string) []string, format func(sim.Estimate) []string) [][]string {
	all := [][]string{slices.Concat([]string{"case"}, s.Swept)}
	for _, row := range rows {
		all = append(all, slices.Concat([]string{row.Case}, row.Values))
	}
	for _, name := range sim.Metrics() {
		if !sim.Measured(rows, name) {
			continue
		}
		all[0] = append(all[0], heading(name)...)
		for i, row := range rows {
			e, has := row.Metrics[name]
			texts := format(e)
			if !has {
				clear(texts)
			}
			all[i+1] = append(all[i+1], texts...)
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
