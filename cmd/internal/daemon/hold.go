package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/bitfield"
)

// keepRemoved is how long a removal is remembered, for remotes that ask what has changed.
const keepRemoved = 5 * time.Minute

// hold stops a torrent until release is called. Meanwhile its source, folder and pieces are the caller's.
func (d *Daemon) hold(id int) (t *torrent, release func() error, err error) {
	d.mu.Lock()
	t, err = d.byID(id)
	if err != nil {
		d.mu.Unlock()
		return nil, nil, err
	}
	t.held++
	if t.stopVerifying != nil {
		t.stopVerifying()
	}
	d.schedule()
	r := t.run
	d.mu.Unlock()
	if r != nil {
		<-r.ended
	}
	t.busy.Lock()
	release = func() error {
		defer t.busy.Unlock()
		d.mu.Lock()
		t.held--
		t.changed = time.Now()
		t.retry = time.Time{}
		d.schedule()
		d.mu.Unlock()
		return d.save(t)
	}
	if t.gone {
		return nil, nil, errors.Join(fmt.Errorf("there is no torrent %d", id), release())
	}
	return t, release, nil
}

// closed returns what the holder of a torrent works on. It has no Torrent until the metainfo has come.
func (d *Daemon) closed(t *torrent) storage.Closed {
	d.mu.Lock()
	defer d.mu.Unlock()
	c := storage.Closed{Torrent: t.source.Torrent, Dir: t.Dir, Have: t.have}
	if c.Torrent != nil {
		c.Others = d.othersFiles(t)
	}
	return c
}

// Verify hashes a torrent's files again, in the background.
func (d *Daemon) Verify(id int) error {
	t, release, err := d.hold(id)
	if err != nil {
		return err
	}
	c := d.closed(t)
	if c.Torrent == nil {
		return release()
	}
	ctx, cancel := context.WithCancel(d.ctx)
	hashed := new(atomic.Int64)
	d.mu.Lock()
	defer d.mu.Unlock()
	t.verifying = hashed
	t.stopVerifying = cancel
	d.workers.Go(func() {
		defer cancel()
		have, err := d.config.Site.Storage.Survey(ctx, c.Torrent, c.Dir, func(n int64) { hashed.Add(n) })
		d.mu.Lock()
		t.verifying = nil
		t.stopVerifying = nil
		if ctx.Err() == nil {
			t.err = err
			if err == nil {
				t.measure(have)
			}
		}
		d.mu.Unlock()
		d.logUnsaved(release())
	})
	return nil
}

// Relocate gives a torrent another folder, and either moves its files there or looks for them there.
func (d *Daemon) Relocate(id int, to string, move bool) error {
	if err := checkDir(to); err != nil {
		return err
	}
	t, release, err := d.hold(id)
	if err != nil {
		return err
	}
	if c := d.closed(t); move && c.Torrent != nil {
		err = d.move(c, to)
	}
	d.mu.Lock()
	if err == nil {
		t.stored = nil
		t.Dir = filepath.Clean(to)
		t.Edited = time.Now()
		if !move {
			t.measure(bitfield.Bitfield{})
		}
	}
	d.mu.Unlock()
	err = errors.Join(err, release())
	if err != nil || move {
		return err
	}
	return d.Verify(id)
}

func (d *Daemon) move(c storage.Closed, to string) error {
	if err := cmp.Or(d.checkDisk(c), d.config.Mounts.Check(to)); err != nil {
		return err
	}
	if err := c.MoveContext(d.ctx, to); err != nil {
		return err
	}
	d.config.Site.Storage.Follow(c.Torrent, c.Dir, to)
	return nil
}

// Remove forgets a torrent, and if asked deletes those files that are its own.
func (d *Daemon) Remove(id int, files bool) error {
	t, release, err := d.hold(id)
	if err != nil {
		return err
	}
	if c := d.closed(t); files && c.Torrent != nil {
		err = errors.Join(c.Remove(), d.config.Site.Storage.Forget(c.Torrent, c.Dir))
	}
	d.mu.Lock()
	if err == nil {
		d.torrents = slices.DeleteFunc(d.torrents, func(other *torrent) bool { return other == t })
		maps.DeleteFunc(d.removed, func(_ int, when time.Time) bool { return time.Since(when) > keepRemoved })
		t.gone = true
		d.removed[id] = time.Now()
	}
	d.mu.Unlock()
	return errors.Join(err, release())
}
