package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/cmd/internal/certs"
	"github.com/sattorrent/sattorrent/cmd/internal/doctor"
	"github.com/sattorrent/sattorrent/internal/keytext"
	"github.com/sattorrent/sattorrent/multicast"
)

type doctorFlags struct {
	doctor.Config
	key, ca, location string
	trackers          []string
}

func doctorCommand(out *output) *cobra.Command {
	f := doctorFlags{Config: doctor.Config{Group: defaultBeam().Group}}
	cmd := &cobra.Command{
		Use:               "doctor [TORRENT]",
		Short:             "Listen for a few seconds, and say why this host does not hear the sky",
		Long:              "Given a torrent, it asks the tracker for the group and the key. The exit status is 1 if it finds a problem.",
		Example:           "  sattorrent doctor film.mkv.torrent\n  sattorrent doctor --group 239.192.77.1:7777 --key KEY",
		Args:              mayTake("torrent"),
		ValidArgsFunction: torrentFiles,
		RunE:              func(cmd *cobra.Command, args []string) error { return f.run(cmd.Context(), out, args) },
	}
	flags := cmd.Flags()
	flags.Var(&f.Group, "group", "the beam's multicast group, as `ADDR:PORT` or SOURCE@ADDR:PORT")
	flags.StringVar(&f.key, "key", "", "the tracker's public `key` (default: any will do)")
	flags.StringVar(&f.Iface, "iface", "", listenUsage)
	flags.DurationVar(&f.Time, "time", 3*time.Second, "how long to listen")
	flags.StringArrayVar(&f.trackers, "tracker", nil, trackerUsage)
	flags.StringVar(&f.location, "location", "", locationUsage)
	flags.StringVar(&f.ca, "ca", "", caUsage)
	return cmd
}

func (f doctorFlags) run(ctx context.Context, out *output, args []string) (err error) {
	if f.key != "" {
		f.Key, err = keytext.ParsePublic(f.key)
	}
	if f.Time <= 0 {
		err = errors.New("--time must be more than zero")
	}
	if err = cmp.Or(err, checkInterface(f.Iface)); err != nil {
		return usageError{err}
	}
	var findings []doctor.Finding
	for _, name := range args {
		finding, err := f.askTracker(ctx, out, name)
		if err != nil {
			return usageError{err}
		}
		findings = append(findings, finding)
	}
	heard, err := doctor.Examine(ctx, f.Config)
	if err != nil {
		return err
	}
	for _, finding := range append(findings, heard...) {
		if out.emit(findingEvent{"finding", finding}); finding.Verdict == doctor.Problem && err == nil {
			err = errors.New(finding.Text)
		}
	}
	return err
}

// askTracker takes the group and the key from a torrent's tracker.
func (f *doctorFlags) askTracker(ctx context.Context, out *output, name string) (finding doctor.Finding, err error) {
	c := client.Config{Location: f.location, Log: out.logger()}
	if c.TLS, err = certs.Client(f.ca); err != nil {
		return finding, err
	}
	if c.Trackers, err = trackerURLs(f.trackers); err != nil {
		return finding, err
	}
	source, err := c.Read(ctx, name, nil)
	if err != nil {
		return finding, err
	}
	finding = doctor.Finding{Check: "tracker", Verdict: doctor.Problem}
	channel, err := c.FindChannel(ctx, source)
	if err != nil {
		finding.Text, finding.Remedy = "no tracker names a beam: "+err.Error(), "check the ground link, and that the torrent is published on a beam that covers this --location"
		return finding, nil //nolint:nilerr // it is a finding
	}
	finding.Verdict, finding.Text = doctor.OK, "the tracker broadcasts this torrent on "+channel.Group
	if f.Group, err = multicast.ParseGroup(channel.Group); err == nil {
		f.Key, err = keytext.ParsePublic(keytext.Public(channel.Key))
	}
	return finding, err
}

type findingEvent struct {
	Event string `json:"event"`
	doctor.Finding
}

func (e findingEvent) String() string {
	line := fmt.Sprintf("%-8s %s", e.Verdict, printable(e.Text))
	if e.Remedy != "" {
		line += "\n         → " + printable(e.Remedy)
	}
	return line
}
