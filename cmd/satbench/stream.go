package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
	"github.com/sattorrent/sattorrent/internal/playback"
	"github.com/sattorrent/sattorrent/internal/units"
)

const videoRate units.Rate = 2e6

func newStreamCommand(o *options) *cobra.Command {
	viewers := 20
	length := 30 * time.Second
	policies := playback.Policies()
	cmd := &cobra.Command{
		Use:   "stream",
		Short: "Measure a seek, and viewers' start-up and stalls under each policy, with the sky and without",
		Args:  noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := checkAudience(viewers, length, policies); err != nil {
				return usageError{err}
			}
			return o.withProgram(cmd, func(binary string) error {
				ctx := cmd.Context()
				out := cmd.OutOrStdout()
				took, err := seek(ctx, binary)
				if err != nil {
					return err
				}
				fmt.Fprintf(out, "%v\n\nA seek into the middle of 64 MiB, from a seed of 1 MiB/s, brings 500 KB in %.2f s.\n\n", thisMachine(), took.Seconds())
				fmt.Fprintln(out, "| links | policy | start-up s | stalls | stalled s | worst stalled s | ground |\n| --- | --- | ---: | ---: | ---: | ---: | ---: |")
				for _, a := range []audience{{"1 Mbit/s and the sky", 1e6, "payload"}, {"3 Mbit/s alone", 3e6, "off"}} {
					for _, policy := range policies {
						if err := a.watch(ctx, binary, policy, viewers, length, out); err != nil {
							return err
						}
					}
				}
				return nil
			})
		},
	}
	cmd.Flags().IntVar(&viewers, "hosts", viewers, "the number of viewers")
	cmd.Flags().DurationVar(&length, "length", length, "of the video")
	cmd.Flags().StringSliceVar(&policies, "policies", policies, "their `names`")
	return cmd
}

// checkAudience finds a wrong argument before the races that would come ahead of it.
func checkAudience(viewers int, length time.Duration, policies []string) error {
	for _, name := range policies {
		if err := new(playback.Policy).Flag().Set(name); err != nil {
			return fmt.Errorf("--policies: %w", err)
		}
	}
	if length < time.Second {
		return fmt.Errorf("--length %v: want a second or more", length)
	}
	return audience{}.scenario(viewers, length).Validate()
}

func seek(ctx context.Context, binary string) (took time.Duration, err error) {
	s := lab.DefaultScenario()
	s.Hosts = 1
	s.Size = 64 << 20
	s.OriginRate = 8 << 20
	s.HostRate = 0
	t, err := lab.NewTrial(ctx, s)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, t.Close()) }()
	if _, err := t.StartTracker(ctx, binary, "--broadcast", "off"); err != nil {
		return 0, err
	}
	_, url, err := t.StartViewer(ctx, t.Hosts[0], binary)
	// It first plays the beginning, so that the seek meets requests that are under way.
	for _, part := range [][2]int64{{0, 3 << 20}, {32<<20 + 300_000, 500_000}} {
		var body io.ReadCloser
		start := time.Now()
		if err == nil {
			body, err = t.Hosts[0].Open(ctx, url, part[0])
		}
		if err == nil {
			_, err = io.CopyN(io.Discard, body, part[1])
			body.Close()
		}
		took = time.Since(start)
	}
	return took, err
}

// audience is the links of a crowd of viewers.
type audience struct {
	name      string
	ground    units.Rate
	broadcast string
}

func (a audience) scenario(viewers int, length time.Duration) lab.Scenario {
	s := lab.DefaultScenario()
	s.Hosts, s.HostRate, s.PieceSize, s.Size = viewers, a.ground, 128<<10, units.Size(float64(videoRate)/8*length.Seconds())
	return s
}

func (a audience) watch(ctx context.Context, binary, policy string, viewers int, length time.Duration, out io.Writer) (err error) {
	s := a.scenario(viewers, length)
	t, err := lab.NewTrial(ctx, s)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.Close()) }()
	if _, err := t.StartTracker(ctx, binary, "--broadcast", a.broadcast); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, s.Timeout+10*length)
	defer cancel()
	clocks := make([]playback.Clock, viewers)
	var crowd errgroup.Group
	for i, host := range t.Hosts {
		crowd.Go(func() (err error) {
			clocks[i], err = t.Watch(ctx, host, binary, videoRate, "--policy", policy)
			return err
		})
	}
	if err := crowd.Wait(); err != nil {
		return err
	}
	counters, err := t.Counters()
	var startup, stalls, stalled, worst float64
	for _, c := range clocks {
		startup, stalls, stalled, worst = startup+c.Startup.Seconds(), stalls+float64(c.Stalls), stalled+c.Stalled.Seconds(), max(worst, c.Stalled.Seconds())
	}
	n := float64(viewers)
	fmt.Fprintf(out, "| %s | %s | %.1f | %.2f | %.1f | %.1f | %.3f |\n", a.name, policy, startup/n, stalls/n, stalled/n, worst, float64(counters.Ground)/n/float64(s.Size))
	return err
}
