package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
)

func newTrackersCommand(o *options) *cobra.Command {
	var peers int
	var lasting time.Duration
	cmd := &cobra.Command{
		Use:   "trackers",
		Short: "Race the tracker's UDP announces against opentracker's, on one core each",
		Args:  noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if peers < 1000 || peers > 2e6 || peers%1600 != 0 || lasting <= 0 {
				const want = "want a multiple of 1600 up to 2000000, and some time"
				return usageError{fmt.Errorf("--peers %d --time %v: %s", peers, lasting, want)}
			}
			return o.withProgram(cmd, func(binary string) error {
				return raceTrackers(cmd.Context(), binary, peers, lasting, cmd.OutOrStdout())
			})
		},
	}
	cmd.Flags().IntVar(&peers, "peers", 1e6, "the number of peers")
	cmd.Flags().DurationVar(&lasting, "time", 8*time.Second, "how long they announce, once all are known")
	return cmd
}

// raceTrackers prints how each tracker performs with the peers spread over few torrents and over many.
func raceTrackers(ctx context.Context, binary string, peers int, lasting time.Duration, out io.Writer) error {
	fmt.Fprintf(out, `%v

| peers | torrents | tracker | known | announces/s | processor µs each | peak MB |
| ---: | ---: | --- | ---: | ---: | ---: | ---: |
`, thisMachine())
	for _, c := range []lab.AnnounceLoad{
		{Peers: peers / 10, Torrents: peers / 1000}, {Peers: peers, Torrents: 1},
		{Peers: peers, Torrents: peers / 100}, {Peers: peers, Torrents: peers / 4},
	} {
		c.Time = lasting
		for _, t := range []struct{ name, binary string }{{sattorrent, binary}, {"opentracker", ""}} {
			r, err := lab.RaceTracker(ctx, c, t.binary)
			if err != nil {
				return fmt.Errorf("%s: %w", t.name, err)
			}
			fmt.Fprintf(out, "| %d | %d | %s | %d | %.0f | %.1f | %.0f |\n",
				c.Peers, c.Torrents, t.name, r.Known, r.Rate, r.Each.Seconds()*1e6, float64(r.PeakRSS)/1e6)
		}
	}
	return nil
}
