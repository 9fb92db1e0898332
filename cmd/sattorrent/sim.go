package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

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
		Example: examples("sattorrent sim configs/sim/fleet.toml --csv rows.csv --chart rows.svg"),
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
	if err != nil {
		return usageError{err}
	}
	if err := f.checkOutputs(path); err != nil {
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
	csvErr := writeOutput(f.csv, func(to io.Writer) error { return writeCSV(to, s, rows) })
	chartErr := writeOutput(f.chart, func(to io.Writer) error { return s.Chart(to, rows) })
	return errors.Join(csvErr, chartErr)
}

// checkOutputs refuses, before the long run, a file that could not be written or that would replace the scenario.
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

// writeOutput writes a file if one is named. If render fails, an old file is left as it is.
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
