package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/units"
)

func statusCommand(out *output) *cobra.Command {
	var f remoteFlags
	var sites int
	cmd := &cobra.Command{
		Use:     "status [TORRENT]",
		Short:   "Show a running tracker's beams and publications, or one torrent's sites",
		Example: "  sattorrent status\n  sattorrent status film.mkv --tracker https://tracker.example:6969",
		Args:    mayTake("torrent"),
		RunE: func(cmd *cobra.Command, args []string) error {
			tracker, err := f.open(out.logger())
			if err != nil {
				return err
			}
			status, err := tracker.status(cmd.Context(), sites)
			if err != nil {
				return err
			}
			if len(args) > 0 {
				t, err := pick(status.Torrents, args[0])
				if err != nil {
					return usageError{err}
				}
				status.Torrents = []api.Torrent{t}
			}
			for i := range status.Beams {
				status.Beams[i].History = []api.Sample{}
			}
			out.emit(statusEvent{"status", status, len(args) > 0})
			return nil
		},
	}
	f.register(cmd.Flags())
	cmd.Flags().IntVar(&sites, "sites", 100, "the most sites to list for a torrent, the worst off first")
	return cmd
}

type statusEvent struct {
	Event string `json:"event"`
	api.Status
	everySite bool // and not just those in trouble
}

func (e statusEvent) String() string {
	blocks := []string{fmt.Sprintf("%s: %d peers in %d swarms; the sky has saved %s of ground traffic\nkey %s",
		printable(e.AnnounceURL), e.Peers, e.Swarms, units.Size(e.Saved), printable(e.Key))}
	beams := [][]string{{"BEAM", "STATE", "GROUP", "RATE", "LOAD", "THRESHOLD", "BACKLOG", "DISHES"}}
	for _, b := range e.Beams {
		threshold := fmt.Sprint(b.Threshold)
		if b.Auto {
			threshold += " (auto)"
		}
		beams = append(beams, []string{
			b.Name, beamState(b), b.Group, units.Rate(b.Rate).String(), percent(b.Load), threshold, span(b.Backlog), fmt.Sprint(b.Dishes),
		})
	}
	torrents := [][]string{{"TORRENT", "HASH", "SIZE", "STATE", "AIR", "SAVED", "SITES"}}
	sites := [][]string{{"SITE", "LOCATION", "TORRENT", "STATE", "PROGRESS", "LOSS", "CONTACT", "BEAM", "CLIENT"}}
	var problems []string
	for _, t := range e.Torrents {
		var counts []string
		state := torrentState(t, e.Time)
		if t.Private {
			state += ", sealed"
		}
		for _, state := range api.States() {
			if n := t.Counts[state]; n > 0 {
				counts = append(counts, fmt.Sprint(n, " ", state))
			}
		}
		torrents = append(torrents, []string{
			t.Name, fmt.Sprintf("%.8s", t.InfoHash), units.Size(t.Bytes).String(), state,
			units.Size(t.Air).String(), units.Size(t.Saved).String(), strings.Join(counts, ", "),
		})
		if t.Problem != "" {
			problems = append(problems, printable(t.Name+": "+t.Problem))
		}
		for _, s := range t.Sites {
			loss := ""
			if s.Loss != nil {
				loss = fmt.Sprintf("%.1f%%", 100**s.Loss)
			}
			if e.everySite || s.State == api.Stuck || s.State == api.Gone {
				sites = append(sites, []string{
					s.Address, s.Location, t.Name, string(s.State), percent(s.Progress), loss, span(e.Time.Sub(s.Contact).Seconds()) + " ago", s.Beam, s.Client,
				})
			}
		}
	}
	blocks = append(blocks, table(beams), cmp.Or(table(torrents), "Nothing is published."), strings.Join(problems, "\n"), table(sites))
	return strings.Join(slices.DeleteFunc(blocks, func(block string) bool { return block == "" }), "\n\n")
}

func beamState(b api.Beam) string {
	switch {
	case b.Remote && b.Station == "":
		return "no station"
	case !b.Up:
		return "down"
	case b.Elsewhere:
		return "up at another tracker"
	case b.Remote:
		return "up at " + b.Station
	}
	return "up"
}

func torrentState(t api.Torrent, now time.Time) string {
	switch {
	case t.Supply == api.Fetching:
		return "fetching, " + percent(float64(t.Held)/float64(t.Bytes))
	case t.Supply != api.Ready:
		return string(t.Supply)
	case t.Terms.Start.After(now):
		return "starts in " + span(t.Terms.Start.Sub(now).Seconds())
	case slices.ContainsFunc(t.Streams, func(s api.Stream) bool { return s.Sending }):
		return "on the air"
	}
	return "ready"
}

func percent(share float64) string { return fmt.Sprintf("%d%%", int(100*share)) }

func span(seconds float64) string { return (time.Duration(max(0, seconds)) * time.Second).String() }

// table lines up rows under a heading, and is empty if there are none.
func table(rows [][]string) string {
	if len(rows) < 2 {
		return ""
	}
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i, cell := range row {
			row[i] = cmp.Or(printable(cell), "-")
		}
		fmt.Fprintln(columns, strings.Join(row, "\t"))
	}
	_ = columns.Flush() // a builder takes all
	return strings.TrimSuffix(text.String(), "\n")
}
