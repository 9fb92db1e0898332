package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
)

// bench runs the heats one at a time, so that they do not compete for the CPU.
func bench(ctx context.Context, heats []heat, o options, stdout, stderr io.Writer) error {
	if err := lab.Available(); err != nil {
		return err
	}
	var binary string
	if slices.ContainsFunc(heats, func(h heat) bool { return h.contender == sattorrent }) {
		path, remove, err := o.program(ctx, stderr)
		if err != nil {
			return err
		}
		defer remove()
		binary = path
	}
	var out report = &table{to: stdout, machine: thisMachine()}
	if o.json {
		out = jsonLines{to: stdout, machine: thisMachine()}
	}
	return raceAll(ctx, heats, binary, out, stderr)
}

// program returns the sattorrent to run, as an absolute path, since each host has its own working directory.
func (o options) program(ctx context.Context, stderr io.Writer) (path string, remove func(), err error) {
	if o.binary != "" {
		path, err = exec.LookPath(o.binary)
		if err != nil {
			return "", nil, usageError{fmt.Errorf("--bin: %w", err)}
		}
		path, err = filepath.Abs(path)
		return path, func() {}, err
	}
	dir, err := os.MkdirTemp("", "satbench-")
	if err != nil {
		return "", nil, err
	}
	fmt.Fprintln(stderr, "building sattorrent")
	path, err = lab.Build(ctx, dir)
	if err != nil {
		return "", nil, errors.Join(fmt.Errorf("run inside the repository with go on the path, or give --bin: %w", err), os.RemoveAll(dir))
	}
	return path, func() { os.RemoveAll(dir) }, nil
}

// withProgram calls do with that program, if the lab can be built here.
func (o options) withProgram(cmd *cobra.Command, do func(binary string) error) error {
	if err := lab.Available(); err != nil {
		return err
	}
	binary, remove, err := o.program(cmd.Context(), cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	defer remove()
	return do(binary)
}

// raceAll goes on past a heat that fails, since the others' figures are still wanted.
func raceAll(ctx context.Context, heats []heat, binary string, out report, stderr io.Writer) error {
	var failed []string
	for i, h := range heats {
		contender := h.entrant(binary)
		label := h.scenario + ", " + contender.Name
		if err := contender.Available(h.settings); err != nil {
			fmt.Fprintf(stderr, "[%d/%d] %s: left out: %v\n", i+1, len(heats), label, err)
			continue
		}
		fmt.Fprintf(stderr, "[%d/%d] %s\n", i+1, len(heats), label)
		result, err := lab.Race(ctx, h.settings, contender)
		if ctx.Err() != nil {
			return errors.Join(ctx.Err(), out.end())
		}
		if err != nil {
			fmt.Fprintf(stderr, "  could not run: %v\n", err)
			failed = append(failed, label+" could not run")
			continue
		}
		fmt.Fprintf(stderr, "  %d of %d whole, last: %s\n", result.Whole, result.Hosts, seconds(result.Last, " s"))
		if h.contender == sattorrent && result.Whole < result.Hosts {
			failed = append(failed, label+" is not whole")
			if len(result.Failures) > 0 {
				fmt.Fprintf(stderr, "  %v\n", result.Failures[0])
			}
		}
		if err := out.add(h, contender.Name, result); err != nil {
			return err
		}
	}
	if err := out.end(); err != nil || len(failed) == 0 {
		return err
	}
	return errors.New(strings.Join(failed, "; "))
}
