// Package origin wires up the publishing side: a tracker, its uplinks, its API and
// dashboard, and a seed for what it publishes. The tracker and demo commands share it.
package origin

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/adminapi"
	"github.com/sattorrent/sattorrent/tracker/httpapi"
	"github.com/sattorrent/sattorrent/tracker/locate"
	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/tracker/store/bolt"
	"github.com/sattorrent/sattorrent/tracker/web"
)

const maxHeaderSize = 16 << 10

// SeedPeers is how many peers the seed of a crowd should take.
const SeedPeers = 200

// Config describes an origin.
type Config struct {
	Listener    net.Listener // for HTTP; the origin closes it
	TLS         *tls.Config  // nil for none
	AnnounceURL string
	Tokens      adminapi.Tokens
	State       string
	Allowed     []string     // the folders that the API may read under
	Seed        swarm.Config // it starts with the first publication
	SeedAddr    netip.Addr   // where peers reach the seed, if not where they reach the tracker
	Beams       []Beam
	// Eager starts the beacons at once, and not with the first publication.
	Eager bool
	// OpenQuota is the disk for torrents that are published because OpenDishes want them; zero for none.
	OpenQuota  units.Size
	OpenDishes int
	Locator    *locate.Locator // may be nil
	Log        *slog.Logger
}

// Origin is a running tracker.
type Origin struct {
	config  Config
	store   store.Store
	tracker *tracker.Tracker
	beams   []tracker.Beam
	wake    func() // starts the uplinks of this host
	ready   chan struct{}
	workers *errgroup.Group
	ctx     context.Context
	stop    context.CancelFunc

	changing sync.Mutex // held while a publication comes or goes
	node     *swarm.Node
	mu       sync.Mutex
	entries  map[torrentfile.Hash]*entry
	shunned  map[torrentfile.Hash]time.Time // until when the open beam leaves a torrent alone
}

// Start starts serving, and publishes again what was published before. Announces wait until Ready.
func Start(ctx context.Context, c Config) (*Origin, error) {
	o := &Origin{config: c, ready: make(chan struct{}), entries: map[torrentfile.Hash]*entry{}, shunned: map[torrentfile.Hash]time.Time{}}
	ctx, o.stop = context.WithCancel(ctx)
	o.workers, o.ctx = errgroup.WithContext(ctx)
	if err := o.open(); err != nil {
		return nil, errors.Join(err, c.Listener.Close(), o.Close())
	}
	o.serve()
	o.workers.Go(func() error { return o.tracker.Run(o.ctx) })
	if c.Eager {
		o.wake()
	}
	if err := o.restore(); err != nil {
		return nil, errors.Join(err, o.Close())
	}
	return o, nil
}

func (o *Origin) open() (err error) {
	c := o.config
	if o.store, err = bolt.Open(c.State); err != nil {
		return err
	}
	if err := o.openBeams(); err != nil {
		return err
	}
	o.tracker, err = tracker.New(tracker.Config{Store: o.store, Beams: o.beams, Locator: c.Locator, Log: c.Log})
	return err
}

func (o *Origin) serve() {
	c, router := o.config, httpapi.New(o.tracker, o.ready)
	router.Mount("/api/v1", adminapi.New(o, c.Tokens))
	web.Mount(router, func() api.Status { return o.Status(0) })
	server := &http.Server{
		Handler: router, MaxHeaderBytes: maxHeaderSize,
		ReadTimeout: 15 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 90 * time.Second,
		BaseContext: func(net.Listener) context.Context { return o.ctx },
		ErrorLog:    slog.NewLogLogger(c.Log.Handler(), slog.LevelWarn),
	}
	if c.TLS != nil { // with no protocol offered it is HTTP/1.1, whose connections can be upgraded
		c.Listener = tls.NewListener(c.Listener, c.TLS)
	}
	o.workers.Go(func() error {
		if err := server.Serve(c.Listener); !errors.Is(err, http.ErrServerClosed) {
			return fmt.Errorf("serving HTTP: %w", err)
		}
		return nil
	})
	o.workers.Go(func() error { <-o.ctx.Done(); return server.Close() })
}

// Ready says that all that was to be published at the start is.
func (o *Origin) Ready() {
	close(o.ready)
	o.workers.Go(func() error { o.watch(); return nil })
	if o.config.OpenQuota > 0 {
		o.workers.Go(func() error { o.runOpenBeam(); return nil })
	}
}

// Done is closed when the origin has failed or its context has ended.
func (o *Origin) Done() <-chan struct{} { return o.ctx.Done() }

// Close stops the origin, saves its state, and returns what went wrong with it.
func (o *Origin) Close() error {
	o.stop()
	err := o.workers.Wait()
	o.changing.Lock()
	defer o.changing.Unlock()
	for _, e := range o.all() {
		e.close()
	}
	if o.node != nil {
		o.node.Close()
	}
	CloseBeams(o.config.Beams)
	if o.store == nil {
		return err
	}
	return errors.Join(err, o.store.Close())
}
