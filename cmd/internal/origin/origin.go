// Package origin wires up the publishing side: a tracker, its uplinks, its API and
// dashboard, and a seed for what it publishes. The tracker and demo commands share it.
package origin

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/go-chi/chi/v5"
	"golang.org/x/sync/errgroup"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/access"
	"github.com/sattorrent/sattorrent/tracker/adminapi"
	"github.com/sattorrent/sattorrent/tracker/httpapi"
	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/tracker/udpapi"
	"github.com/sattorrent/sattorrent/tracker/web"
	"github.com/sattorrent/sattorrent/uplink/station"
)

// SeedPeers is how many peers the seed of a crowd should take.
const SeedPeers = 200

// Config describes an origin. It closes the store, the sockets and the beams' senders.
type Config struct {
	Tracker  tracker.Config // but for its Beams
	Beams    []Beam
	Listener net.Listener
	HTTP     httpapi.Server
	UDP      []*udpapi.Socket
	Proxies  access.Proxies
	Proxied  bool // a proxy is in front, whether or not it is trusted
	// WatchList, if set, keeps Tracker.Allowed up to date.
	WatchList func(context.Context, func(access.List))

	// The host may get its address late, so these two are asked each time.
	AnnounceURL func() string
	// SeedAddr is where peers reach the seed, if not where they reach the tracker. Only a shared store needs it.
	SeedAddr func() netip.Addr

	Tokens  adminapi.Tokens
	State   string       // the folder for what is fetched, and for the key that commands prove access with
	Allowed []string     // the folders that the API may read under
	Seed    swarm.Config // it starts with the first publication
	// Eager starts the beacons at once, and not with the first publication.
	Eager bool
	// OpenQuota is the disk for torrents that are published because OpenDishes want them; zero for none.
	OpenQuota  units.Size
	OpenDishes int
	Log        *slog.Logger
}

// Close closes what the configuration holds open.
func (c Config) Close() error {
	if c.Listener != nil {
		c.Listener.Close()
	}
	udpapi.Close(c.UDP)
	for _, b := range c.Beams {
		if b.Sender != nil {
			b.Sender.Close()
		}
	}
	if c.Tracker.Store == nil {
		return nil
	}
	return c.Tracker.Store.Close()
}

// Origin is a running tracker.
type Origin struct {
	config   Config
	store    store.Store
	shared   store.Shared // nil unless that is
	keys     store.Keys
	tracker  *tracker.Tracker
	stations map[string]*station.Remote
	wake     func() // starts the uplinks of this host
	ready    chan struct{}
	workers  *errgroup.Group
	ctx      context.Context
	stop     context.CancelFunc

	changing sync.Mutex // held while a publication or a passkey comes or goes
	node     *swarm.Node
	passkeys map[string]store.Passkey
	revision store.Revision
	removals []removal
	mu       sync.Mutex
	entries  map[torrentfile.Hash]*entry
	shunned  map[torrentfile.Hash]time.Time // until when the open beam leaves a torrent alone
}

// Start starts serving, and publishes again what was published before. Announces wait until Ready.
func Start(ctx context.Context, c Config) (*Origin, error) {
	o := &Origin{
		config: c, store: c.Tracker.Store, ready: make(chan struct{}),
		entries: map[torrentfile.Hash]*entry{}, shunned: map[torrentfile.Hash]time.Time{},
	}
	o.shared, _ = o.store.(store.Shared)
	ctx, o.stop = context.WithCancel(ctx)
	o.workers, o.ctx = errgroup.WithContext(ctx)
	if err := o.open(); err != nil {
		return nil, errors.Join(err, o.Close())
	}
	return o, nil
}

func (o *Origin) spawn(work func(context.Context)) {
	o.workers.Go(func() error {
		work(o.ctx)
		return nil
	})
}

func (o *Origin) open() (err error) {
	c := o.config
	o.keys, err = o.store.Keys(nil)
	if err != nil {
		return err
	}
	c.Tracker.Beams, err = o.openBeams()
	if err != nil {
		return err
	}
	o.tracker, err = tracker.New(c.Tracker)
	if err != nil {
		return err
	}
	router := chi.NewRouter()
	o.mountAPI(router)
	web.Mount(router, func() api.Status { return o.Status(0) })
	handler := &httpapi.Handler{Tracker: o.tracker, Ready: o.ready, Proxies: c.Proxies, Others: router}
	o.workers.Go(func() error { return c.HTTP.Serve(o.ctx, c.Listener, handler) })
	o.workers.Go(func() error { return o.tracker.Run(o.ctx, o.ready) })
	if c.Eager {
		o.wake()
	}
	return o.restore()
}

// Ready says that all that was to be published at the start is.
func (o *Origin) Ready() {
	c := o.config
	close(o.ready)
	for _, socket := range c.UDP {
		o.spawn(func(ctx context.Context) { socket.Serve(ctx, o.tracker, wire.SealKey(o.keys.Fleet).Derive("udp", nil)) })
	}
	o.spawn(o.watch)
	if c.WatchList != nil {
		o.spawn(func(ctx context.Context) { c.WatchList(ctx, o.tracker.SetAllowed) })
	}
	if c.OpenQuota > 0 {
		o.spawn(o.runOpenBeam)
	}
	if o.shared != nil {
		o.spawn(o.keepInStep)
	}
}

func (o *Origin) isReady() bool {
	select {
	case <-o.ready:
		return true
	default:
		return false
	}
}

// Backup writes the keys, the publications, the passkeys and the swarms as they stand.
func (o *Origin) Backup(w io.Writer) error {
	if err := o.tracker.Save(); err != nil {
		return err
	}
	return store.Backup(w, o.store, o.tracker.Snapshot())
}

// Done is closed when the origin has failed or its context has ended.
func (o *Origin) Done() <-chan struct{} { return o.ctx.Done() }

// Close stops the origin, saves its state, and returns what went wrong with it.
func (o *Origin) Close() error {
	o.stop()
	err := o.workers.Wait()
	o.changing.Lock()
	defer o.changing.Unlock()
	if o.shared != nil && o.tracker != nil {
		o.advertise(true)
		_ = o.tracker.Save() // if the store is away, the seeds expire
	}
	for _, e := range o.all() {
		e.close()
	}
	if o.node != nil {
		o.node.Close()
	}
	return errors.Join(err, o.config.Close())
}
