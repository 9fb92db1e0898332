// Package origin wires up the publishing side: a tracker, its uplink, and a
// seed for what it publishes. The tracker and demo commands share it.
package origin

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/client/exchange"
	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/httpapi"
	"github.com/sattorrent/sattorrent/tracker/locate"
	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/tracker/store/bolt"
	"github.com/sattorrent/sattorrent/uplink"
)

const maxHeaderSize = 16 << 10

// SeedPeers is how many peers the seed of a crowd should take.
const SeedPeers = 200

// Config describes an origin.
type Config struct {
	Listener net.Listener // for HTTP; the origin closes it
	State    string
	Seed     *swarm.Config   // nil if nothing will be published
	SeedAddr netip.Addr      // where peers reach the seed, if not where they reach the tracker
	Sky      *Sky            // nil for no broadcast
	Locator  *locate.Locator // may be nil
	Log      *slog.Logger
}

// Sky describes the channel.
type Sky struct {
	Sender multicast.Sender
	Group  netip.AddrPort
	MTU    int
	Rate   units.Rate
	tracker.Policy
}

// Origin is a running tracker.
type Origin struct {
	config  Config
	store   store.Store
	tracker *tracker.Tracker
	uplink  *uplink.Uplink
	node    *swarm.Node
	sources []*storage.Store
	ready   chan struct{}
	workers *errgroup.Group
	ctx     context.Context
	stop    context.CancelFunc
}

// Start starts serving. Announces wait until Ready.
func Start(ctx context.Context, c Config) (*Origin, error) {
	o := &Origin{config: c, ready: make(chan struct{})}
	if err := o.open(); err != nil {
		return nil, errors.Join(err, c.Listener.Close(), o.release())
	}
	ctx, o.stop = context.WithCancel(ctx)
	o.workers, o.ctx = errgroup.WithContext(ctx)
	server := &http.Server{
		Handler: httpapi.New(o.tracker, o.ready), MaxHeaderBytes: maxHeaderSize,
		ReadTimeout: 15 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 90 * time.Second,
		BaseContext: func(net.Listener) context.Context { return o.ctx },
		ErrorLog:    slog.NewLogLogger(c.Log.Handler(), slog.LevelWarn),
	}
	o.workers.Go(func() error {
		if err := server.Serve(c.Listener); !errors.Is(err, http.ErrServerClosed) {
			return fmt.Errorf("serving HTTP: %w", err)
		}
		return nil
	})
	o.workers.Go(func() error { <-o.ctx.Done(); return server.Close() })
	o.workers.Go(func() error { return o.tracker.Run(o.ctx) })
	if o.uplink != nil {
		o.workers.Go(func() error { o.uplink.Run(o.ctx); return nil })
	}
	return o, nil
}

func (o *Origin) open() (err error) {
	c := o.config
	if o.store, err = bolt.Open(c.State); err != nil {
		return err
	}
	var beam *tracker.Beam
	if sky := c.Sky; sky != nil {
		key, epoch, err := o.store.Identity(time.Now())
		if err != nil {
			return err
		}
		o.uplink = uplink.New(uplink.Config{Sender: sky.Sender, Rate: sky.Rate, Key: key, Epoch: epoch, Log: c.Log})
		beam = &tracker.Beam{
			Uplink: o.uplink, Group: sky.Group, Key: key.Public().(ed25519.PublicKey),
			SymbolSize: wire.SymbolSize(sky.MTU), Policy: sky.Policy,
		}
	}
	if c.Seed != nil {
		if o.node, err = swarm.Listen(*c.Seed); err != nil {
			return fmt.Errorf("starting the seed: %w", err)
		}
	}
	o.tracker, err = tracker.New(tracker.Config{Store: o.store, Beam: beam, Locator: c.Locator, Log: c.Log})
	return err
}

// Publish checks a torrent's data under dir, and seeds it. It reports whether
// the torrent is on the beam too.
func (o *Origin) Publish(t *torrentfile.Torrent, dir string) (bool, error) {
	if !t.HasV1() {
		return false, client.ErrOnlyV2
	}
	source, err := storage.OpenSource(o.ctx, t, dir, o.config.Log)
	if err != nil {
		return false, err
	}
	o.sources = append(o.sources, source)
	coder := exchange.New(exchange.Config{
		Layout: t.Layout(), Store: source, Assembler: assembly.New(assembly.Config{Layout: t.Layout(), Store: source}), Log: o.config.Log,
	})
	if _, err := o.node.Join(t, source, swarm.Events{}, coder); err != nil {
		return false, err
	}
	seed := netip.AddrPortFrom(o.config.SeedAddr, uint16(o.node.Port()))
	return o.tracker.Publish(tracker.Publication{Torrent: t, Source: source, Seed: seed, SeedID: o.node.PeerID()}), nil
}

// Ready says that all that was to be published at the start is.
func (o *Origin) Ready() { close(o.ready) }

// Air returns what the uplink has sent.
func (o *Origin) Air() uplink.Stats { return o.uplink.Stats() }

// Done is closed when the origin has failed or its context has ended.
func (o *Origin) Done() <-chan struct{} { return o.ctx.Done() }

// Close stops the origin, saves its state, and returns what went wrong with it.
func (o *Origin) Close() error {
	o.stop()
	return errors.Join(o.workers.Wait(), o.release())
}

func (o *Origin) release() error {
	if o.node != nil {
		o.node.Close()
	}
	for _, source := range o.sources {
		source.Close()
	}
	if o.config.Sky != nil {
		o.config.Sky.Sender.Close()
	}
	if o.store == nil {
		return nil
	}
	return o.store.Close()
}
