package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/hostnet"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/cmd/internal/certs"
	"github.com/sattorrent/sattorrent/cmd/internal/doctor"
	"github.com/sattorrent/sattorrent/internal/keytext"
	"github.com/sattorrent/sattorrent/internal/remedy"
	"github.com/sattorrent/sattorrent/multicast"
)

type doctorFlags struct {
	doctor.Config
	set               *pflag.FlagSet
	key, ca, location string
	trackers          []string
}

func doctorCommand(out *output) *cobra.Command {
	f := doctorFlags{Config: doctor.Config{Group: defaultBeam().Group}}
	cmd := &cobra.Command{
		Use:   "doctor [TORRENT]",
		Short: "Listen for a few seconds, and say why this host does not hear the sky",
		Long: "Given a torrent, it asks the tracker for the group and the key, and tests that reports reach it. " +
			"The exit status is 1 if it finds a problem.",
		Example: examples(
			"sattorrent doctor film.mkv.torrent",
			"sattorrent doctor --group 239.192.77.1:7777 --key KEY",
		),
		Args:              mayTake("torrent"),
		ValidArgsFunction: torrentFiles,
		RunE:              func(cmd *cobra.Command, args []string) error { return f.run(cmd.Context(), out, args) },
	}
	flags := cmd.Flags()
	f.set = flags
	flags.Var(&f.Group, "group", "the beam's multicast group, as `ADDR:PORT` or SOURCE@ADDR:PORT")
	flags.Var((*sentTo)(&f.SentTo), "sent-to", sentToUsage)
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
		if err != nil {
			return usageError{fmt.Errorf("--key: %w", err)}
		}
	}
	if f.Time <= 0 {
		return usageError{errors.New("--time must be more than zero")}
	}
	if err := hostnet.CheckInterface(f.Iface); err != nil {
		return usageError{err}
	}

	var findings []doctor.Finding
	switch {
	case len(args) > 0:
		findings, err = f.askTracker(ctx, out, args[0])
		if err != nil {
			return err
		}
	case len(f.trackers) > 0:
		const text = "the tracker is not asked, as no torrent is given"
		findings = append(findings, trackerFinding(doctor.Warning, text, "name one that it publishes"))
	}
	heard, err := doctor.Examine(ctx, f.Config)
	if err != nil {
		return err
	}

	var firstProblem error
	for _, finding := range append(findings, heard...) {
		out.emit(findingEvent{Event: "finding", Finding: finding})
		if finding.Verdict == doctor.Problem && firstProblem == nil {
			firstProblem = errors.New(finding.Text)
		}
	}
	return firstProblem
}

func trackerFinding(verdict doctor.Verdict, text, remedy string) doctor.Finding {
	return doctor.Finding{Check: "tracker", Verdict: verdict, Text: text, Remedy: remedy}
}

// askTracker replaces the flags' group and key with those that a torrent's tracker names, and tests the way there.
func (f *doctorFlags) askTracker(ctx context.Context, out *output, name string) (_ []doctor.Finding, err error) {
	c := client.Config{Location: f.location, Log: out.logger()}
	c.TLS, err = certs.Client(f.ca)
	if err != nil {
		return nil, usageError{err}
	}
	c.Trackers, err = trackerURLs(f.trackers)
	if err != nil {
		return nil, usageError{err}
	}
	warnOfBareTrackers(c.Log, c.Trackers)
	source, err := readSource(ctx, c, name)
	if err != nil {
		return nil, err
	}

	channel, err := c.FindChannel(ctx, source)
	if err != nil {
		return []doctor.Finding{noBeamFinding(err)}, nil
	}
	given := f.Config
	f.Group, err = multicast.ParseGroup(channel.Group)
	if err != nil {
		return nil, fmt.Errorf("the tracker's answer: %w", err)
	}
	f.Key, err = keytext.ParsePublic(keytext.Public(channel.Key))
	if err != nil {
		return nil, fmt.Errorf("the tracker's answer: %w", err)
	}

	findings := []doctor.Finding{
		trackerFinding(doctor.OK, "the tracker broadcasts this torrent on "+channel.Group, ""),
		doctor.CheckReports(ctx, c, source, channel.Route),
	}
	overruled := func(flag, theirs string) {
		text := flag + " is not the tracker's, and is not used"
		findings = append(findings, trackerFinding(doctor.Warning, text, "give 'receive' "+flag+" "+theirs))
	}
	if f.set.Changed("group") && given.Group != f.Group {
		overruled("--group", channel.Group)
	}
	if given.Key != nil && !given.Key.Equal(f.Key) {
		overruled("--key", keytext.Public(f.Key))
	}
	return findings, nil
}

// noBeamFinding explains an error from FindChannel.
func noBeamFinding(err error) doctor.Finding {
	const prefix = "no tracker names a beam: "
	if errors.Is(err, remedy.ErrSkyNeedsHTTP) {
		return trackerFinding(doctor.Problem, prefix+err.Error(),
			"add --tracker http://HOST:PORT/announce here and to 'add', or put that URL in the torrent; "+
				"a SatTorrent tracker answers HTTP on the same port as UDP")
	}
	return trackerFinding(doctor.Problem, prefix+withAdvice(err).Error(),
		"check the ground link, and that the torrent is published on a beam that covers this --location")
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
