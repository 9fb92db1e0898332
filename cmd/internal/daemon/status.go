package daemon

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// Stage is what a torrent is doing, as Transmission numbers it.
type Stage int

// The stages.
const (
	Stopped     Stage = 0
	Checking    Stage = 2
	Queued      Stage = 3
	Downloading Stage = 4
	Seeding     Stage = 6
)

// Status is a torrent at one moment.
type Status struct {
	Record
	ID, Position int
	Key          torrentfile.Hash // by which it was added
	Source       client.Source
	Stage        Stage
	Err          error
	Changed      time.Time
	Started      time.Time
	Have         bitfield.Bitfield
	Size, Left   int64   // of the wanted files
	Shared       float64 // the ratio so far
	Verified     int64   // so far, while a verification runs
	Rates
	Progress client.Progress // of this run
	Peers    []Peer
	Tiers    []client.TrackerState
}

// Rates are in bytes a second.
type Rates struct{ UpRate, DownRate int64 }

// Peer is a connection.
type Peer struct {
	swarm.Peer
	Rates
}

func (d *Daemon) status(t *torrent, position int) Status {
	if t.run != nil {
		d.count(t)
	}
	s := Status{
		Record: t.Record, ID: t.id, Key: t.key, Position: position, Source: t.source, Err: t.err, Changed: t.changed,
		Have: t.have, Size: t.size, Left: t.left, Shared: t.ratio(),
	}
	s.Source.Torrent = cmp.Or(t.stored, s.Source.Torrent)
	switch r := t.run; {
	case t.verifying != nil:
		s.Stage, s.Verified = Checking, t.verifying.Load()
	case t.Paused || t.err != nil && (r == nil || r.download == nil):
	case r == nil && t.held == 0:
		s.Stage = Queued
	case t.Done:
		s.Stage = Seeding
	default:
		s.Stage = Downloading
	}
	if r := t.run; r != nil && r.download != nil && !t.Paused {
		s.Started, s.Rates, s.Progress, s.Peers, s.Tiers = r.started, r.rates, r.counted, r.peers, r.download.Trackers()
	}
	if !t.Done && s.Left == 0 && s.Size > 0 {
		s.Left = 1 // automation takes zero to mean that the files are ready
	}
	return s
}

// List returns every torrent, in the order of the queue.
func (d *Daemon) List() []Status {
	d.mu.Lock()
	defer d.mu.Unlock()
	all := make([]Status, len(d.torrents))
	for i, t := range d.torrents {
		all[i] = d.status(t, i)
	}
	return all
}

// Holders returns how many of a torrent's connected peers have each piece, or nil if it is not running.
func (d *Daemon) Holders(id int) []int32 {
	d.mu.Lock()
	defer d.mu.Unlock()
	if t, err := d.byID(id); err == nil && t.run != nil && t.run.download != nil {
		return t.run.download.Holders()
	}
	return nil
}

// Removed returns the ids of the torrents that were removed after a time, within the last few minutes.
func (d *Daemon) Removed(after time.Time) []int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.DeleteFunc(append([]int{}, slices.Sorted(maps.Keys(d.removed))...), func(id int) bool { return d.removed[id].Before(after) })
}

// Totals count what has been moved, under the names of Transmission's RPC.
type Totals struct {
	Uploaded   int64 `json:"uploadedBytes"`
	Downloaded int64 `json:"downloadedBytes"`
	FromSky    int64 `json:"skyBytes"` // of those
	Added      int   `json:"filesAdded"`
	Sessions   int   `json:"sessionCount"`
	Seconds    int64 `json:"secondsActive"`
}

// Totals returns those since the start, and those of all time.
func (d *Daemon) Totals() (session, ever Totals) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.totals()
}

func (d *Daemon) totals() (session, ever Totals) {
	s := d.session
	e := d.state.Totals
	s.Seconds = int64(time.Since(d.started).Seconds())
	return s, Totals{s.Uploaded + e.Uploaded, s.Downloaded + e.Downloaded, s.FromSky + e.FromSky, s.Added + e.Added, s.Sessions + e.Sessions, s.Seconds + e.Seconds}
}
