package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
)

// The soak is cut into so many periods. The first is for warming up, and the last is held against the second.
const periods = 5

func newSoakCommand(o *options) *cobra.Command {
	lasting := 30 * time.Minute
	cmd := &cobra.Command{
		Use:   "soak",
		Short: "Keep a tracker, a station, a daemon and a one-way receiver under churn, and fail if any of them grows",
		Args:  noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if lasting <= 0 {
				return usageError{fmt.Errorf("--time %v: want some time", lasting)}
			}
			return o.withProgram(cmd, func(binary string) error { return soak(cmd.Context(), binary, o.logs, lasting, cmd.OutOrStdout()) })
		},
	}
	cmd.Flags().DurationVar(&lasting, "time", lasting, "how long it runs")
	cmd.Flags().StringVar(&o.logs, "logs", "", "keep each host's output in this `folder`")
	return cmd
}

func soak(ctx context.Context, binary, logs string, lasting time.Duration, out io.Writer) (err error) {
	churn, err := lab.NewChurn(ctx, binary, logs)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, churn.Close()) }()
	fmt.Fprintf(out, "%v\n\n| minutes | rounds | program | MiB | descriptors | goroutines |\n| ---: | ---: | --- | ---: | ---: | ---: |\n", thisMachine())
	start := time.Now()
	rounds := 0
	settled := map[string]lab.Footprint{}
	for period := 1; period <= periods; period++ {
		samples := map[string][]lab.Footprint{}
		for ; len(samples) == 0 || time.Since(start) < lasting/periods*time.Duration(period); rounds++ {
			if err := churn.Round(ctx); err != nil {
				return err
			}
			for _, s := range churn.Servers {
				f, err := s.Footprint(ctx)
				samples[s.Role] = append(samples[s.Role], f)
				if err != nil {
					return err
				}
			}
		}
		for _, s := range churn.Servers {
			f := typical(samples[s.Role])
			goroutines := "-"
			if f.Goroutines > 0 {
				goroutines = strconv.Itoa(f.Goroutines)
			}
			fmt.Fprintf(out, "| %.0f | %d | %s | %.1f | %d | %s |\n", time.Since(start).Minutes(), rounds, s.Role, mebibytes(f.Resident), f.Descriptors, goroutines)
			if period == 2 {
				settled[s.Role] = f
			} else if period == periods && grown(settled[s.Role], f) {
				err = errors.Join(err, fmt.Errorf("%s has grown from %+v to %+v", s.Role, settled[s.Role], f))
			}
		}
	}
	return err
}

// typical returns the median of each measure.
func typical(samples []lab.Footprint) (f lab.Footprint) {
	middle := func(of func(lab.Footprint) int) lab.Footprint {
		return slices.SortedFunc(slices.Values(samples), func(a, b lab.Footprint) int { return of(a) - of(b) })[len(samples)/2]
	}
	f.Resident = middle(func(f lab.Footprint) int { return int(f.Resident) }).Resident
	f.Descriptors = middle(func(f lab.Footprint) int { return f.Descriptors }).Descriptors
	f.Goroutines = middle(func(f lab.Footprint) int { return f.Goroutines }).Goroutines
	return f
}

// grown allows for the collector's swings, and for a connection or two. A leak of 10 KiB, or of one of the
// others, a round is beyond that.
func grown(from, to lab.Footprint) bool {
	return to.Resident > from.Resident+from.Resident/10+1<<20 || to.Descriptors > from.Descriptors+3 || to.Goroutines > from.Goroutines+6
}
