package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/units"
)

func verifyCommand(out *output) *cobra.Command {
	var dir string
	cmd := &cobra.Command{
		Use:               "verify FILE",
		Short:             "Hash a torrent's files, and list those that are not whole",
		Long:              "It changes none of them. A piece that two files share counts against both.\nThe exit status is 1 if any is not whole; 'sattorrent add' then fetches what is wrong.",
		Example:           "  sattorrent verify film.mkv.torrent --dir ~/Videos",
		Args:              takes(".torrent file or URL"),
		ValidArgsFunction: torrentFiles,
		RunE:              func(cmd *cobra.Command, args []string) error { return verify(cmd.Context(), out, args[0], dir) },
	}
	cmd.Flags().StringVar(&dir, "dir", ".", "the `folder` that it was downloaded into")
	return cmd
}

func verify(ctx context.Context, out *output, name, dir string) error {
	t, err := readTorrent(ctx, out.logger(), name)
	if err != nil {
		return err
	}
	if advice := dirAdvice(t, dir); advice != "" {
		out.advise(advice)
	}
	state, _ := stateDir("") // a user with no home keeps none
	var hashed atomic.Int64
	show, end := showPhase(ctx, out, "hashing")
	have, err := storage.Options{Records: inState(state, recordsFolder)}.Survey(ctx, t, dir, func(n int64) { show(hashed.Add(n), t.Size) })
	end()
	if err != nil {
		return err
	}
	event := verifiedEvent{Event: "verified", Name: t.Name, Bytes: t.Size, Faults: []fileFault{}}
	for _, f := range storage.Fit(t, dir).Files {
		if err := ctx.Err(); err != nil {
			return err
		}
		fault := fileFault{Path: f.Path, Bytes: f.Size, Held: t.HeldIn(f, have)}
		switch stat, err := os.Stat(filepath.Join(dir, f.Path)); {
		case err != nil && fault.Held > 0:
			fault.Fault = "unfinished"
		case err != nil:
			fault.Fault = "missing"
		case fault.Held < f.Size:
			fault.Fault = "differs"
		case stat.Size() > f.Size:
			fault.Fault = "too long"
		}
		event.Held += fault.Held
		if fault.Fault != "" {
			event.Faults = append(event.Faults, fault)
		}
	}
	out.emit(event)
	if len(event.Faults) > 0 {
		return fmt.Errorf("%d of %d files are not whole in %s", len(event.Faults), len(t.Files), dir)
	}
	return nil
}

type verifiedEvent struct {
	Event  string      `json:"event"`
	Name   string      `json:"name"`
	Bytes  int64       `json:"bytes"`
	Held   int64       `json:"held"`
	Faults []fileFault `json:"faults"`
}

type fileFault struct {
	Path  string `json:"path"`
	Fault string `json:"fault"`
	Bytes int64  `json:"bytes"`
	Held  int64  `json:"held"`
}

func (e verifiedEvent) String() string {
	var text strings.Builder
	for _, f := range e.Faults {
		fmt.Fprintf(&text, "%-10s %s (%s of %s to fetch)\n", f.Fault, printable(f.Path), units.Size(f.Bytes-f.Held), units.Size(f.Bytes))
	}
	return text.String() + fmt.Sprintf("%s: %d of %d bytes are right", printable(e.Name), e.Held, e.Bytes)
}
