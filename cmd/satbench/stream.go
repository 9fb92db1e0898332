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
			if err := checkStreamFlags(viewers, length, policies); err != nil {
				return usageError{err}
			}
			return o.withProgram(cmd, func(binary string) error {
				return benchStreams(cmd.Context(), binary, policies, viewers, length, cmd.OutOrStdout())
			})
		},
	}
	cmd.Flags().IntVar(&viewers, "hosts", viewers, "the number of viewers")
	cmd.Flags().DurationVar(&length, "length", length, "of the video")
	cmd.Flags().StringSliceVar(&policies, "policies", policies, "their `names`")
	return cmd
}

// checkStreamFlags finds a wrong flag at once, and not after the long measurements that come before its use.
func checkStreamFlags(viewers int, length time.Duration, policies []string) error {
	for _, name := range policies {
		if err := new(playback.Policy).Flag().Set(name); err != nil {
			return fmt.Errorf("--policies: %w", err)
		}
	}
	if length < time.Second {
		return fmt.Errorf("--length %v: want a second or more", length)
	}
	return viewerLinks{}.scenario(viewers, length).Validate()
}

// benchStreams prints the time of a seek, and then a row for each policy on each kind of link.
func benchStreams(
	ctx context.Context, binary string, policies []string, viewers int, length time.Duration, out io.Writer,
) error {
	took, err := seek(ctx, binary)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, `%v

A seek into the middle of 64 MiB, from a seed of 1 MiB/s, brings 500 KB in %.2f s.

| links | policy | start-up s | stalls | stalled s | worst stalled s | ground |
| --- | --- | ---: | ---: | ---: | ---: | ---: |
`, thisMachine(), took.Seconds())

	for _, links := range []viewerLinks{
		{name: "1 Mbit/s and the sky", ground: 1e6, broadcast: "payload"},
		{name: "3 Mbit/s alone", ground: 3e6, broadcast: "off"},
	} {
		for _, policy := range policies {
			if err := links.watch(ctx, binary, policy, viewers, length, out); err != nil {
				return err
			}
		}
	}
	return nil
}

// seek measures how long a viewer waits for data after a jump into the middle of the file.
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
	if err != nil {
		return 0, err
	}

	read := func(offset, length int64) error {
		body, err := t.Hosts[0].Open(ctx, url, offset)
		if err != nil {
			return err
		}
		defer body.Close()
		_, err = io.CopyN(io.Discard, body, length)
		return err
	}
	// Play the beginning first, so that the seek competes with requests that are under way.
	if err := read(0, 3<<20); err != nil {
		return 0, err
	}
	start := time.Now()
	err = read(32<<20+300_000, 500_000)
	return time.Since(start), err
}

// viewerLinks is how a crowd of viewers is connected.
type viewerLinks struct {
	name      string
	ground    units.Rate
	broadcast string // the tracker's --broadcast
}

func (links viewerLinks) scenario(viewers int, length time.Duration) lab.Scenario {
	s := lab.DefaultScenario()
	s.Hosts = viewers
	s.HostRate = links.ground
	s.PieceSize = 128 << 10
	s.Size = units.Size(float64(videoRate) / 8 * length.Seconds())
	return s
}

// watch has the viewers watch the video at the same time, and prints one row of their averages.
func (links viewerLinks) watch(
	ctx context.Context, binary, policy string, viewers int, length time.Duration, out io.Writer,
) (err error) {
	s := links.scenario(viewers, length)
	t, err := lab.NewTrial(ctx, s)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.Close()) }()
	if _, err := t.StartTracker(ctx, binary, "--broadcast", links.broadcast); err != nil {
		return err
	}

	ctx, cancel := context.WithTimeout(ctx, s.Timeout+10*length)
	defer cancel()
	clocks := make([]playback.Clock, viewers)
	var watching errgroup.Group
	for i, host := range t.Hosts {
		watching.Go(func() (err error) {
			clocks[i], err = t.Watch(ctx, host, binary, videoRate, "--policy", policy)
			return err
		})
	}
	if err := watching.Wait(); err != nil {
		return err
	}

	counters, err := t.Counters()
	if err != nil {
		return err
	}
	var startup, stalls, stalled, worst float64
	for _, c := range clocks {
		startup += c.Startup.Seconds()
		stalls += float64(c.Stalls)
		stalled += c.Stalled.Seconds()
		worst = max(worst, c.Stalled.Seconds())
	}
	n := float64(viewers)
	ground := float64(counters.Ground) / n / float64(s.Size)
	fmt.Fprintf(out, "| %s | %s | %.1f | %.2f | %.1f | %.1f | %.3f |\n",
		links.name, policy, startup/n, stalls/n, stalled/n, worst, ground)
	return nil
}
