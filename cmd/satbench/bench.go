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

// bench runs the races one at a time, so that they do not compete for the CPU.
func bench(ctx context.Context, races []race, o options, stdout, stderr io.Writer) error {
	if err := lab.Available(); err != nil {
		return err
	}
	var binary string
	if slices.ContainsFunc(races, func(r race) bool { return r.contender == sattorrent }) {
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
	return raceAll(ctx, races, binary, out, stderr)
}

// program returns the sattorrent to run: the one that --bin names, or a new build that remove deletes. The path is
// absolute, since each host has its own working directory.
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
		err = fmt.Errorf("run inside the repository with go on the path, or give --bin: %w", err)
		return "", nil, errors.Join(err, os.RemoveAll(dir))
	}
	return path, func() { os.RemoveAll(dir) }, nil
}

// withProgram checks that the lab can be built here, and calls do with the sattorrent to run.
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

// raceAll runs the races and prints their results. It continues after one that fails, since the others' figures are
// still wanted.
func raceAll(ctx context.Context, races []race, binary string, out report, stderr io.Writer) error {
	var failed []string
	for i, r := range races {
		contender := r.labContender(binary)
		label := r.scenario + ", " + contender.Name
		if err := contender.Available(r.settings); err != nil {
			fmt.Fprintf(stderr, "[%d/%d] %s: left out: %v\n", i+1, len(races), label, err)
			continue
		}

		fmt.Fprintf(stderr, "[%d/%d] %s\n", i+1, len(races), label)
		result, err := lab.Race(ctx, r.settings, contender)
		if ctx.Err() != nil {
			return errors.Join(ctx.Err(), out.end())
		}
		if err != nil {
			fmt.Fprintf(stderr, "  could not run: %v\n", err)
			failed = append(failed, label+" could not run")
			continue
		}

		fmt.Fprintf(stderr, "  %d of %d whole, last: %s\n", result.Whole, result.Hosts, seconds(result.Last, " s"))
		if r.contender == sattorrent && result.Whole < result.Hosts {
			failed = append(failed, label+" is not whole")
			if len(result.Failures) > 0 {
				fmt.Fprintf(stderr, "  %v\n", result.Failures[0])
			}
		}
		if err := out.add(r, contender.Name, result); err != nil {
			return err
		}
	}
	if err := out.end(); err != nil || len(failed) == 0 {
		return err
	}
	return errors.New(strings.Join(failed, "; "))
}
