package main

import (
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
)

type publishedEvent struct {
	Event     string    `json:"event"`
	Name      string    `json:"name"`
	InfoHash  string    `json:"info_hash"`
	Bytes     int64     `json:"bytes"`
	Torrent   string    `json:"torrent"`
	Broadcast bool      `json:"broadcast"`
	Fetching  bool      `json:"fetching"`
	Start     time.Time `json:"start,omitzero"`
	Follows   string    `json:"follows,omitempty"` // the hash that its path had before
	Command   string    `json:"command"`
	// NeedsPasskey says that each site must add its own announce URL to the command.
	NeedsPasskey bool `json:"needs_passkey,omitempty"`
}

// publication starts the event for a published torrent, with the command that its sites should run.
func publication(t *torrentfile.Torrent, file, announceURL string) publishedEvent {
	command := "sattorrent add " + shellWord(filepath.Base(file))
	if !slices.Contains(slices.Concat(t.Trackers...), announceURL) {
		command += " --tracker " + shellWord(announceURL)
	}
	return publishedEvent{
		Event:    "published",
		Name:     t.Name,
		InfoHash: t.InfoHash.String(),
		Bytes:    t.Size,
		Torrent:  file,
		Command:  command,
	}
}

func (e publishedEvent) String() string {
	text := fmt.Sprintf("published %s (%s).", printable(e.Name), units.Size(e.Bytes))
	if e.Follows != "" {
		const format = " It is a new torrent, so sites that have the earlier one (%.8s) need the new .torrent."
		text += fmt.Sprintf(format, e.Follows)
	}
	if e.Fetching {
		text += " The tracker is fetching it from the swarm."
	}
	if e.Start.After(time.Now()) {
		text += " The broadcast starts at " + e.Start.Local().Format("2006-01-02 15:04:05 MST") + "."
	}
	text += fmt.Sprintf(" Give each site %s, and have it run:\n  %s", printable(e.Torrent), e.Command)
	if e.NeedsPasskey {
		text += " --tracker URL\nThe tracker is private, and 'sattorrent passkey add SITE' prints each site's URL."
	}
	return text
}
