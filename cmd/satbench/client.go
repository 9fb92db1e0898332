package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	clientRounds = 3
	idleTorrents = 100
)

func newClientCommand(o *options) *cobra.Command {
	size := units.Size(1 << 30)
	lasting := 30 * time.Second
	cmd := &cobra.Command{
		Use:   "client",
		Short: "Race 'add' against aria2 from a libtorrent seed on loopback, and measure an idle daemon",
		Args:  noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if size <= 0 || lasting <= 0 {
				return usageError{fmt.Errorf("--size %v --time %v: want some of each", size, lasting)}
			}
			return o.withProgram(cmd, func(binary string) error {
				return raceClient(cmd.Context(), binary, size, lasting, cmd.OutOrStdout())
			})
		},
	}
	cmd.Flags().Var(&size, "size", "the file's size")
	cmd.Flags().DurationVar(&lasting, "time", lasting, "how long the daemon is watched")
	return cmd
}

// raceClient prints what a download costs sattorrent and aria2, and what an idle daemon costs.
func raceClient(ctx context.Context, binary string, size units.Size, lasting time.Duration, out io.Writer) (err error) {
	s := lab.DefaultScenario()
	s.Hosts = 1
	s.Size = size
	s.PieceSize = 1 << 20
	t, err := lab.NewTrial(ctx, s)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.Close()) }()

	tracker, err := t.Origin.Start(binary, "tracker", "--no-dht", "--broadcast", "off")
	if err != nil {
		return err
	}
	if _, err := tracker.WaitLine(ctx, "^tracking"); err != nil {
		return err
	}
	if err := t.StartStockSeed(ctx); err != nil {
		return err
	}

	fmt.Fprintf(out, "%v\n\n| program | s | processor s | peak MiB |\n| --- | ---: | ---: | ---: |\n", thisMachine())
	row := func(name string, c lab.Cost) {
		fmt.Fprintf(out, "| %s | %.2f | %.2f | %d |\n", name, c.Time.Seconds(), c.Processor.Seconds(), c.PeakRSS>>20)
	}
	for range clientRounds {
		for _, program := range []struct{ name, binary string }{{sattorrent, binary}, {"aria2", ""}} {
			cost, err := t.FetchOnOrigin(ctx, program.binary)
			if err != nil {
				return err
			}
			row(program.name, cost)
		}
	}
	for _, state := range []string{"seeding", "waiting for a peer"} {
		cost, err := t.IdleDaemon(ctx, binary, idleTorrents, state == "seeding", lasting)
		if err != nil {
			return err
		}
		row(fmt.Sprintf("daemon, %d torrents %s", idleTorrents, state), cost)
	}
	return nil
}
