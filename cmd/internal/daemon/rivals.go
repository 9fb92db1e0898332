package daemon

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/chans"
)

var errSuperseded = errors.New("a newer torrent has the same files; stop or move one of the two")

// nextAdded returns when a torrent counts as added: after all the others, even if the clock was set back.
// The caller holds the lock.
func (d *Daemon) nextAdded(now time.Time) time.Time {
	added := now.Round(0) // the wall clock's reading alone, which is what is stored
	for _, t := range d.torrents {
		if !added.After(t.Added) {
			added = t.Added.Add(time.Nanosecond)
		}
	}
	return added
}

// rivals returns the other torrents that name some of the same files. The caller holds the lock.
func (d *Daemon) rivals(t *torrent) []*torrent {
	return slices.DeleteFunc(slices.Clone(d.torrents), func(other *torrent) bool {
		return other == t || other.Dir != t.Dir || other.source.Torrent == nil || len(t.source.Torrent.Shared(other.source.Torrent)) == 0
	})
}

// takeOver stops the rivals of a torrent that would write to their files, unless a newer one is
// running. Torrents of the same data seed side by side.
func (d *Daemon) takeOver(ctx context.Context, t *torrent) error {
	d.mu.Lock()
	meta := t.source.Torrent
	dir := t.Dir
	alone := t.Done || len(d.rivals(t)) == 0
	d.mu.Unlock()
	if alone {
		return nil
	}
	have, err := d.config.Site.Storage.Survey(ctx, meta, dir, func(int64) {})
	if err != nil {
		return err
	}
	d.mu.Lock()
	rivals := d.rivals(t)
	t.measure(have)
	if t.left == 0 {
		rivals = nil
	}
	if slices.ContainsFunc(rivals, func(other *torrent) bool { return !other.Paused && other.Added.After(t.Added) }) {
		t.Paused = true
		t.err = errSuperseded
		d.mu.Unlock()
		return errSuperseded
	}
	var runs []*run
	for _, other := range rivals {
		other.Paused = true
		if other.run != nil {
			d.config.Log.Warn("a torrent takes over the files of another, which is stopped", "torrent", meta.Name, "other", other.key)
			other.run.cancel()
			other.run.download, runs = nil, append(runs, other.run)
		}
		other.measure(bitfield.Bitfield{})
	}
	d.mu.Unlock()
	for _, r := range runs {
		chans.Receive(ctx, r.ended)
	}
	// Before a byte is written: a rival that is stored as done could be started over the new files.
	return cmp.Or(ctx.Err(), d.save(rivals...))
}

// othersFiles returns the paths that a rival has a claim to, which must not be moved or deleted.
func (d *Daemon) othersFiles(t *torrent) map[string]bool {
	paths := map[string]bool{}
	for _, other := range d.rivals(t) {
		meta := other.source.Torrent
		for _, f := range t.source.Torrent.Shared(meta) {
			paths[f.Path] = paths[f.Path] || other.run != nil || other.Done || meta.HeldIn(f, other.have) > 0
		}
	}
	return paths
}
