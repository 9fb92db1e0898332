package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/cmd/internal/demo"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/tracker/pace"
)

const maxDemoSites = 200

func demoCommand(out *output) *cobra.Command {
	c := demo.Config{Rate: 100_000_000, MTU: defaultMTU}
	var percent float64
	cmd := &cobra.Command{
		Use:   "demo [PATH]",
		Short: "Deliver a file to several sites on this machine, and show what the sky saved",
		Long: "Runs a tracker, an uplink and several clients over multicast on loopback, " +
			"with loss, and checks every copy.\n" +
			"It sends the given file or folder, or 24 MiB of random bytes. " +
			"The copies go to a temporary folder, which is removed.",
		Example: examples("sattorrent demo", "sattorrent demo film.mkv --sites 12 --loss 10"),
		Args:    mayTake("file or folder"),
		RunE: func(cmd *cobra.Command, args []string) error {
			sitesOK := c.Sites >= 2 && c.Sites <= maxDemoSites
			lossOK := percent >= 0 && percent <= 50
			if !sitesOK || !lossOK || c.Rate < pace.MinRate {
				const format = "--sites is from 2 to %d, --loss from 0 to 50, and --rate at least %s"
				return usageError{fmt.Errorf(format, maxDemoSites, pace.MinRate)}
			}
			if len(args) > 0 {
				c.Path = args[0]
			}
			c.Loss = percent / 100
			return runDemo(cmd.Context(), out, c)
		},
	}
	cmd.Flags().IntVar(&c.Sites, "sites", 8, "how many clients to run")
	cmd.Flags().Float64Var(&percent, "loss", 3, "the `percent` of the broadcast that each site loses")
	cmd.Flags().Var(&c.Rate, "rate", "the beam's rate")
	return cmd
}

func runDemo(ctx context.Context, out *output, c demo.Config) (err error) {
	c.Log = slog.New(slog.DiscardHandler)
	if out.verbose {
		c.Log = out.logger()
	}
	c.Work, err = os.MkdirTemp("", "sattorrent-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(c.Work)

	// Go's scheduler would queue the uplink behind every busy site, and they would think that the beam had stopped.
	// With a thread for each site, the kernel shares out the cores instead, and favours a thread that mostly sleeps.
	threads := runtime.GOMAXPROCS(0)
	runtime.GOMAXPROCS(threads + c.Sites)
	defer runtime.GOMAXPROCS(threads)

	d, err := demo.Start(ctx, c)
	if errors.Is(err, demo.ErrInput) {
		return usageError{err}
	}
	if err != nil {
		return err
	}
	defer d.Close()
	t := d.Torrent()
	out.emit(demoStartEvent{
		Event: "start",
		Name:  t.Name,
		Bytes: t.Size,
		Sites: c.Sites,
		Rate:  int64(c.Rate),
		Loss:  c.Loss,
	})

	show, end := demoBars(out, d)
	result, err := d.Wait(barInterval, show)
	show()
	end()
	if err != nil {
		return err
	}
	out.emit(demoEvent{
		Event:      "summary",
		Sites:      c.Sites,
		Bytes:      t.Size,
		Seconds:    seconds(result.Took),
		Sky:        result.Air,
		Ground:     result.Ground,
		BitTorrent: int64(c.Sites) * t.Size,
		Haves:      result.Haves,
	})
	return nil
}

// demoBars draws a bar for each site, if the output is a terminal. Call show to move them, and end when all is over.
func demoBars(out *output, d *demo.Demo) (show, end func()) {
	if !out.interactive() {
		return func() {}, func() {}
	}
	bars := newBars(out)
	for i, site := range d.Sites() {
		bars.add(fmt.Sprintf("site %d", i+1), d.Torrent().Size, func() string {
			p := site.Progress()
			return fmt.Sprintf("sky %s, peers %s", units.Size(p.FromSky), units.Size(p.FromPeers))
		})
	}
	show = func() {
		for i, site := range d.Sites() {
			bars.all[i].SetCurrent(site.Progress().Held)
		}
	}
	return show, bars.close
}

type demoStartEvent struct {
	Event string  `json:"event"`
	Name  string  `json:"name"`
	Bytes int64   `json:"bytes"`
	Sites int     `json:"sites"`
	Rate  int64   `json:"rate"`
	Loss  float64 `json:"loss"`
}

func (e demoStartEvent) String() string {
	return fmt.Sprintf("Sending %s (%s) to %d sites over multicast on loopback, at %s with %.3g%% loss.",
		printable(e.Name), units.Size(e.Bytes), e.Sites, units.Rate(e.Rate), 100*e.Loss)
}

type demoEvent struct {
	Event      string      `json:"event"`
	Sites      int         `json:"sites"`
	Bytes      int64       `json:"bytes"`
	Seconds    float64     `json:"seconds"`
	Sky        int64       `json:"sky"`
	Ground     int64       `json:"ground"`
	BitTorrent int64       `json:"bittorrent"`
	Haves      swarm.Haves `json:"haves"`
}

func (e demoEvent) String() string {
	return fmt.Sprintf("All %d copies match the original, after %.1f s.\n"+
		"  over the sky      %10s  %.2f times the data, with headers and repair\n"+
		"  over the ground   %10s  of pieces from peers\n"+
		"  plain BitTorrent  %10s  would have crossed the ground, a copy for each site\n"+
		"  have messages     %10d  were sent between sites, and %d withheld",
		e.Sites, e.Seconds,
		units.Size(e.Sky), float64(e.Sky)/float64(e.Bytes),
		units.Size(e.Ground),
		units.Size(e.BitTorrent),
		e.Haves.Sent, e.Haves.Withheld)
}
