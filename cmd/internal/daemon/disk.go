package daemon

import (
	"context"
	"fmt"
	"time"

	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/chans"
)

// diskInterval is how often a torrent looks for a disk that is away.
const diskInterval = 3 * time.Second

// awaitDisk waits while a torrent's disk or its files are missing, and shows that as its error.
// Starting without them would fetch everything again, onto whatever disk lies beneath.
func (d *Daemon) awaitDisk(ctx context.Context, t *torrent) error {
	for warned := false; ctx.Err() == nil; warned = true {
		c := d.closed(t)
		err := d.checkDisk(c)
		if err == nil {
			return nil
		}
		if !warned {
			d.config.Log.Warn("a torrent waits for its disk", "torrent", c.Torrent.Name, "error", err)
		}
		d.mu.Lock()
		t.err = err
		t.changed = time.Now()
		d.mu.Unlock()
		chans.Receive(ctx, time.After(diskInterval))
	}
	return ctx.Err()
}

func (d *Daemon) checkDisk(c storage.Closed) error {
	if err := d.config.Mounts.Check(c.Dir); err != nil {
		return err
	}
	if c.Vanished() {
		return fmt.Errorf("its files are no longer in %s; mount their disk, set the torrent's location, "+
			"or verify it to fetch them again", c.Dir)
	}
	return nil
}
