package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
)

func infoCommand(out *output) *cobra.Command {
	return &cobra.Command{
		Use:               "info FILE",
		Short:             "Describe a .torrent",
		Example:           examples("sattorrent info film.mkv.torrent --json"),
		Args:              takes(".torrent file or URL"),
		ValidArgsFunction: torrentFiles,
		RunE: func(cmd *cobra.Command, args []string) error {
			t, err := readTorrent(cmd.Context(), out.logger(), args[0])
			if err != nil {
				return err
			}
			out.emit(describe(t))
			return nil
		},
	}
}

type infoEvent struct {
	Event       string     `json:"event"`
	Name        string     `json:"name"`
	InfoHash    string     `json:"info_hash,omitempty"`
	InfoHashV2  string     `json:"info_hash_v2,omitempty"`
	Size        int64      `json:"size"`
	PieceLength int64      `json:"piece_length"`
	Private     bool       `json:"private"`
	Trackers    []string   `json:"trackers"`
	WebSeeds    []string   `json:"web_seeds,omitempty"`
	Magnet      string     `json:"magnet"`
	Files       []infoFile `json:"files"`
}

type infoFile struct {
	Path string `json:"path"`
	Size int64  `json:"size"`
}

func describe(t *torrentfile.Torrent) infoEvent {
	e := infoEvent{
		Event:       "info",
		Name:        t.Name,
		InfoHashV2:  t.InfoHashV2,
		Size:        t.Size,
		PieceLength: t.PieceLength,
		Private:     t.Private,
		Trackers:    append([]string{}, slices.Concat(t.Trackers...)...), // never null in JSON
		WebSeeds:    t.WebSeeds,
		Magnet:      t.Magnet(),
	}
	if t.HasV1() {
		e.InfoHash = t.InfoHash.String()
	}
	for _, f := range t.Files {
		e.Files = append(e.Files, infoFile{f.Path, f.Size})
	}
	return e
}

func (e infoEvent) String() string {
	var lines []string
	row := func(label, value string) {
		if value != "" {
			lines = append(lines, fmt.Sprintf("%-11s %s", label, printable(value)))
		}
	}
	row("name", e.Name)
	row("info hash", e.InfoHash)
	row("v2 hash", e.InfoHashV2)
	row("size", fmt.Sprintf("%s (%d bytes)", units.Size(e.Size), e.Size))
	row("piece size", units.Size(e.PieceLength).String())
	if e.Private {
		row("private", "yes")
	}
	for _, tracker := range e.Trackers {
		row("tracker", tracker)
	}
	for _, seed := range e.WebSeeds {
		row("web seed", seed)
	}
	row("magnet", e.Magnet)
	for i, f := range e.Files {
		row(fmt.Sprint("file ", i+1), fmt.Sprintf("%s (%s)", f.Path, units.Size(f.Size)))
	}
	return strings.Join(lines, "\n")
}
