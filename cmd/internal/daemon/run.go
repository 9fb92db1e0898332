package daemon

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/client"
)

// run is a torrent from a start to a stop. The daemon's lock guards it.
type run struct {
	cancel    context.CancelFunc
	ended     chan struct{}
	started   time.Time
	download  *client.Download // nil until it is open
	delivered bool

	counted, sampled client.Progress
	rates            Rates
	peers            []Peer
}

func (d *Daemon) launch(t *torrent) {
	ctx, cancel := context.WithCancel(d.ctx)
	r := &run{cancel: cancel, ended: make(chan struct{}), started: time.Now()}
	t.run = r
	t.changed = r.started
	d.workers.Go(func() {
		defer close(r.ended)
		err := d.work(ctx, t, r)
		d.mu.Lock()
		t.run = nil
		t.changed = time.Now()
		if err != nil && ctx.Err() == nil && !t.Paused {
			if t.err == nil || t.err.Error() != err.Error() {
				d.config.Log.Error("a download has failed, and will be tried again", "torrent", t.source.Name(), "error", err)
			}
			t.err, t.retry = err, time.Now().Add(retryInterval)
		}
		cancel()
		d.schedule()
		d.mu.Unlock()
		d.logUnsaved(d.save(t))
	})
}

func (d *Daemon) work(ctx context.Context, t *torrent, r *run) error {
	c, err := d.prepare(ctx, t)
	if err != nil {
		return err
	}
	download, err := client.Open(ctx, c)
	if err != nil {
		return err
	}
	d.mu.Lock()
	r.download = download
	t.err = nil
	t.stored = download.Store().Torrent()
	t.measure(download.Store().Have())
	t.Delivered = t.Delivered && download.Store().Done()
	d.mu.Unlock()

	ended := make(chan error, 1)
	go func() { ended <- download.Run(ctx) }()
	select {
	case <-download.Complete():
		d.complete(ctx, t, r)
		err = <-ended
	case err = <-ended:
	}
	d.mu.Lock()
	d.count(t)
	r.download = nil
	d.mu.Unlock()
	return errors.Join(err, download.Close())
}

// prepare gets the metainfo if need be, and returns the download's config.
func (d *Daemon) prepare(ctx context.Context, t *torrent) (c client.Config, err error) {
	d.mu.Lock()
	source := t.source
	source.Magnet.Trackers = slices.Concat(t.Trackers...)
	if source.Torrent != nil {
		source.Torrent = new(*source.Torrent)
		source.Torrent.Trackers = t.Trackers
	}
	c = d.config.Site
	c.Peers = slices.Concat(c.Peers, d.addedPeers)
	c.Log = c.Log.With("torrent", source.Name())
	d.mu.Unlock()

	ready := source.Ready()
	c, err = c.Describe(ctx, source)
	if err != nil {
		return c, err
	}
	if !ready {
		if err := d.saveMetainfo(t, c.Torrent); err != nil {
			return c, err
		}
	}
	c.Caches = d.config.Caches(c.Torrent.InfoHash)

	d.mu.Lock()
	if !ready {
		t.describe(c.Torrent)
	}
	c.Dir, c.Limits, c.Storage.Skip = t.Dir, &t.limits, t.skipped()
	if len(t.High)+len(t.Low) > 0 {
		c.Ranks = t.Ranks(len(c.Torrent.Files))
	}
	d.mu.Unlock()
	if err := d.awaitDisk(ctx, t); err != nil {
		return c, err
	}
	return c, d.takeOver(ctx, t)
}

func (d *Daemon) complete(ctx context.Context, t *torrent, r *run) {
	d.mu.Lock()
	d.count(t)
	fresh := !t.Delivered
	t.Done = r.download != nil
	t.changed = time.Now()
	if fresh {
		t.Completed = t.changed
	}
	status := d.status(t, 0)
	d.schedule()
	d.mu.Unlock()
	delivered := !fresh || d.config.Deliver(ctx, status)
	d.mu.Lock()
	t.Delivered = delivered
	r.delivered = true
	d.mu.Unlock()
	if fresh {
		d.logUnsaved(d.save(t))
	}
}

// count adds what a running download has moved to its totals.
func (d *Daemon) count(t *torrent) {
	r := t.run
	if r.download == nil {
		return
	}
	was := r.counted
	is := r.download.Progress()
	up := is.Uploaded - was.Uploaded
	sky := is.FromSky - was.FromSky
	peers := is.FromPeers - was.FromPeers
	r.counted = is
	if is.Held != was.Held {
		t.measure(r.download.Store().Have())
	}
	if up+sky+peers > 0 {
		t.Uploaded += up
		t.FromSky += sky
		t.FromPeers += peers
		t.Active = time.Now()
		t.unsaved = true
		d.session.Uploaded += up
		d.session.Downloaded = d.session.Downloaded + sky + peers
		d.session.FromSky += sky
		t.changed = t.Active
	}
}

// sample brings a torrent's rates and times up to date.
func (d *Daemon) sample(t *torrent, elapsed time.Duration) {
	r := t.run
	if r == nil || r.download == nil {
		return
	}
	d.count(t)
	if t.Done {
		t.Seeding += elapsed.Seconds()
	} else {
		t.Downloading += elapsed.Seconds()
	}
	rates := func(up, down int64) Rates {
		return Rates{int64(float64(up) / elapsed.Seconds()), int64(float64(down) / elapsed.Seconds())}
	}
	was := r.sampled
	is := r.counted
	r.rates = rates(is.Uploaded-was.Uploaded, is.Received+is.FromSky-was.Received-was.FromSky)
	r.sampled = is
	var peers []Peer
	for _, p := range r.download.PeerList() {
		var before Peer
		if i := slices.IndexFunc(r.peers, func(old Peer) bool { return old.Addr == p.Addr }); i >= 0 {
			before = r.peers[i]
		}
		peers = append(peers, Peer{p, rates(max(0, p.Sent-before.Sent), max(0, p.Received-before.Received))})
	}
	r.peers = peers
}
