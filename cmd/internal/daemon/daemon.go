// Package daemon keeps many downloads on one port and one dish, over restarts. It
// imports the client and the leaves.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/gofrs/flock"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/mounts"
	"github.com/sattorrent/sattorrent/internal/phase"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const (
	// MaxTorrents is the most that a daemon keeps.
	MaxTorrents = 10_000

	sampleInterval = 2 * time.Second
	saveInterval   = time.Minute
	// retryInterval is the wait after a failure, such as a full disk.
	retryInterval = 30 * time.Second
)

// Config describes a daemon.
type Config struct {
	State string
	// Site is what all downloads share.
	Site client.Config
	// Override changes the stored settings at the start.
	Override func(*Settings)
	Caches   func(torrentfile.Hash) []string
	Mounts   mounts.Notes
	Watch    string   // a folder of .torrent and .magnet files to add; may be empty
	Tags     []string // whatever the site's trackers publish under these is added
	// Deliver is told of each finished download. Unless it returns true, it is told again after a restart.
	Deliver func(context.Context, Status) bool
	Log     *slog.Logger
}

// Daemon is safe for concurrent use.
type Daemon struct {
	config  Config
	lock    *flock.Flock
	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	started time.Time
	saving  sync.Mutex // is taken before mu

	mu       sync.Mutex
	state    state
	torrents []*torrent // in the order of the queue
	lastID   int
	session  Totals
	removed  map[int]time.Time

	addedPeers []netip.AddrPort // by AddPeers; mu guards them
}

// Open takes over the state folder, and starts what was running. All work stops when ctx ends, or at Close.
func Open(ctx context.Context, c Config) (*Daemon, error) {
	d := &Daemon{config: c, started: time.Now(), removed: map[int]time.Time{}, session: Totals{Sessions: 1}}
	loading := phase.Start(ctx, c.Log, "reading the stored torrents", 0)
	err := d.load()
	loading.End()
	if err != nil {
		return nil, err
	}
	c.Override(&d.state.Settings)
	err = d.state.Settings.check()
	if err == nil {
		err = d.saveState()
	}
	if err != nil {
		return nil, errors.Join(err, d.lock.Unlock())
	}
	d.ctx, d.stop = context.WithCancel(ctx)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.applySettings()
	d.workers.Go(d.keepSampling)
	if c.Watch != "" {
		d.workers.Go(d.watch)
	}
	for _, tracker := range c.Site.Trackers {
		if len(c.Tags) > 0 && HasFeed(tracker) {
			d.workers.Go(func() { d.subscribe(tracker) })
		}
	}
	return d, nil
}

// Close stops every download and saves the state.
func (d *Daemon) Close() error {
	d.mu.Lock()
	d.stop()
	d.mu.Unlock()
	d.workers.Wait()
	return errors.Join(d.saveState(), d.lock.Unlock())
}

// Site returns what all downloads share.
func (d *Daemon) Site() client.Config { return d.config.Site }

func (d *Daemon) keepSampling() {
	for tick, last, saved := time.Tick(sampleInterval), time.Now(), time.Now(); ; {
		now, ok := chans.Receive(d.ctx, tick)
		if !ok {
			return
		}
		d.mu.Lock()
		var changed []*torrent
		for _, t := range d.torrents {
			d.sample(t, now.Sub(last))
			if t.unsaved {
				changed = append(changed, t)
			}
			d.judgeSeeding(t, now)
		}
		d.schedule()
		d.mu.Unlock()
		last = now
		if now.Sub(saved) > saveInterval && len(changed) > 0 {
			saved = now
			d.logUnsaved(errors.Join(d.save(changed...), d.saveState()))
		}
	}
}

// schedule starts what should run, and stops what should not. The caller holds the lock.
func (d *Daemon) schedule() {
	s := d.state.Settings
	slots := 0
	for _, t := range d.torrents {
		due := !t.Paused && t.held == 0 && d.ctx.Err() == nil && time.Now().After(t.retry)
		if due && s.QueueOn && !t.Forced && !t.Done {
			slots++
			due = slots <= s.QueueSize
		}
		if due && t.run == nil {
			d.launch(t)
		} else if !due && t.run != nil {
			t.run.cancel()
		}
	}
}

func (d *Daemon) find(hashes ...torrentfile.Hash) *torrent {
	for _, t := range d.torrents {
		if slices.ContainsFunc(t.Link.Hashes, func(h torrentfile.Hash) bool { return slices.Contains(hashes, h) }) {
			return t
		}
	}
	return nil
}

func (d *Daemon) byID(id int) (*torrent, error) {
	if i := slices.IndexFunc(d.torrents, func(t *torrent) bool { return t.id == id }); i >= 0 {
		return d.torrents[i], nil
	}
	return nil, fmt.Errorf("there is no torrent %d", id)
}
