package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
	"github.com/sattorrent/sattorrent/internal/units"
)

// periods is how many equal parts a soak has. The first is for warming up, and the last is compared with the second.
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
			return o.withProgram(cmd, func(binary string) error {
				return soak(cmd.Context(), binary, o.logs, lasting, cmd.OutOrStdout())
			})
		},
	}
	cmd.Flags().DurationVar(&lasting, "time", lasting, "how long it runs")
	cmd.Flags().StringVar(&o.logs, "logs", "", "keep each host's output in this `folder`")
	return cmd
}

// soak runs rounds of churn, prints each server's footprint after each period, and fails if one has grown.
func soak(ctx context.Context, binary, logs string, lasting time.Duration, out io.Writer) (err error) {
	churn, err := lab.NewChurn(ctx, binary, logs)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, churn.Close()) }()
	fmt.Fprintf(out, `%v

| minutes | rounds | program | MiB | descriptors | goroutines |
| ---: | ---: | --- | ---: | ---: | ---: |
`, thisMachine())

	start := time.Now()
	rounds := 0
	baseline := map[string]lab.Footprint{}
	var leaks []error
	for period := 1; period <= periods; period++ {
		end := start.Add(lasting / periods * time.Duration(period))
		samples, n, err := sampleRounds(ctx, churn, end)
		if err != nil {
			return err
		}
		rounds += n

		for _, s := range churn.Servers {
			f := typical(samples[s.Role])
			goroutines := "-"
			if f.Goroutines > 0 {
				goroutines = strconv.Itoa(f.Goroutines)
			}
			fmt.Fprintf(out, "| %.0f | %d | %s | %.1f | %d | %s |\n",
				time.Since(start).Minutes(), rounds, s.Role, mebibytes(f.Resident), f.Descriptors, goroutines)
			if period == 2 {
				baseline[s.Role] = f
			}
			if period == periods && grown(baseline[s.Role], f) {
				leaks = append(leaks, fmt.Errorf("%s has grown from %+v to %+v", s.Role, baseline[s.Role], f))
			}
		}
	}
	return errors.Join(leaks...)
}

// sampleRounds runs rounds until end, and at least one. It returns each server's footprint after each round, by
// role, and the number of rounds.
func sampleRounds(ctx context.Context, churn *lab.Churn, end time.Time) (map[string][]lab.Footprint, int, error) {
	samples := map[string][]lab.Footprint{}
	rounds := 0
	for rounds == 0 || time.Now().Before(end) {
		if err := churn.Round(ctx); err != nil {
			return nil, 0, err
		}
		rounds++
		for _, s := range churn.Servers {
			f, err := s.Footprint(ctx)
			if err != nil {
				return nil, 0, err
			}
			samples[s.Role] = append(samples[s.Role], f)
		}
	}
	return samples, rounds, nil
}

// typical returns the median of each measure.
func typical(samples []lab.Footprint) lab.Footprint {
	var resident []units.Size
	var descriptors, goroutines []int
	for _, f := range samples {
		resident = append(resident, f.Resident)
		descriptors = append(descriptors, f.Descriptors)
		goroutines = append(goroutines, f.Goroutines)
	}
	return lab.Footprint{Resident: median(resident), Descriptors: median(descriptors), Goroutines: median(goroutines)}
}

func median[T cmp.Ordered](values []T) T { return slices.Sorted(slices.Values(values))[len(values)/2] }

// grown reports whether a footprint shows a leak. It allows for the garbage collector's swings and for a connection
// or two. A leak of 10 KiB, one descriptor or one goroutine in each round goes beyond that.
func grown(from, to lab.Footprint) bool {
	return to.Resident > from.Resident+from.Resident/10+1<<20 ||
		to.Descriptors > from.Descriptors+3 ||
		to.Goroutines > from.Goroutines+6
}
