// Package client runs one download: what comes from the sky, and what from the
// ground. It never imports the tracker.
package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/client/dish"
	"github.com/sattorrent/sattorrent/client/exchange"
	"github.com/sattorrent/sattorrent/client/gossip"
	"github.com/sattorrent/sattorrent/client/internal/webseed"
	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/phase"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
)

// checkpointInterval is about the most work that is hashed again after a crash.
const checkpointInterval = 10 * time.Second

// Rank says how soon a file is wanted, beside the others.
type Rank int8

// The ranks.
const (
	Low Rank = iota - 1
	Normal
	High
)

// Config describes a download.
type Config struct {
	Torrent    *torrentfile.Torrent
	Dir        string
	Node       *swarm.Node
	Trackers   []string         // besides the torrent's own
	Peers      []netip.AddrPort // besides those that trackers name
	Location   string
	Mode       Mode
	PeerCoding exchange.Use
	Caches     []string    // folders that may hold some of the torrent, which is then copied
	TLS        *tls.Config // for trackers; may be nil
	Sky        *dish.Mast  // nil where it is not to be used
	Storage    storage.Options
	Ranks      []Rank        // by file; may be nil
	Guide      Guide         // nil fetches in any order
	Limits     *swarm.Limits // in place of the node's; may be nil
	Log        *slog.Logger
}

func (c Config) identity(hash torrentfile.Hash) announce.Identity {
	return announce.Identity{InfoHash: hash, PeerID: c.Node.PeerID(), Key: c.Node.Key()}
}

// Progress is a download at one moment. Sizes are in bytes, without padding.
type Progress struct {
	Held         int64 // verified, with what was on disk at the start
	FromSky      int64
	FromPeers    int64
	Uploaded     int64
	Received     int64 // on the ground, whole pieces or not
	Peers        int
	WebSeeds     int // that are being asked
	Hearing      bool
	Loss         float64
	Frames       dish.Counts
	Combinations exchange.Counts
	Haves        swarm.Haves
	BadPieces    int // decoded, and failed their hash
}

// Download is one torrent being fetched or seeded.
type Download struct {
	config     Config
	store      *storage.Store
	assembler  *assembly.Assembler
	exchange   *exchange.Exchange
	gossip     *gossip.Gossip
	swarm      *swarm.Swarm
	identity   announce.Identity
	announcers []*announcer
	web        *webseed.Pool // may be nil
	limits     *swarm.Limits

	atOpen             int64 // what was held then, less what has rotted since
	fromSky, fromPeers atomic.Int64
	news               chan struct{} // a piece has come
	gained             chan struct{} // the last piece has come
	met                chan struct{} // a peer has connected, or the guide has news
	failed             chan error
	answers            chan answer
	complete           chan struct{}
	viewing            atomic.Pointer[announce.Viewing]

	mu       sync.Mutex
	sky      dish.State
	arrivals []int         // decoded pieces that the fetch loop has yet to see
	arrival  chan struct{} // closed at the next piece; nil if nobody waits
	urgent   bool          // peers helped with one of those
}

// Open checks what is on disk already, and joins the swarm.
func Open(ctx context.Context, c Config) (*Download, error) {
	d := &Download{
		config: c, identity: c.identity(c.Torrent.InfoHash), limits: cmp.Or(c.Limits, c.Node.Limits()),
		news: make(chan struct{}, 1), gained: make(chan struct{}, 1), failed: make(chan error, 1),
		met: make(chan struct{}, 1), answers: make(chan answer), complete: make(chan struct{}),
	}
	d.announcers = d.newAnnouncers()
	caches := slices.DeleteFunc(slices.Clone(c.Caches), func(dir string) bool { return !storage.Begun(c.Torrent, dir) })
	// A private tracker keeps accounts, and would take the guess at what is left for a lie.
	if c.Sky != nil && !c.Torrent.Private && (len(caches) > 0 || storage.Begun(c.Torrent, c.Dir)) {
		defer d.herald(ctx)()
	}
	store, err := c.Storage.Open(ctx, c.Torrent, c.Dir, c.Log)
	if err != nil {
		return nil, err
	}
	for _, dir := range caches {
		held := store.Held()
		if err := store.Import(ctx, dir); err != nil {
			store.Close()
			return nil, err
		}
		if gained := store.Held() - held; gained > 0 {
			c.Log.Info("copied what was heard before", "from", dir, "size", units.Size(gained))
		}
	}
	d.store, d.atOpen = store, store.Held()
	layout := c.Torrent.Layout()
	failed := func(err error) { chans.Offer(d.failed, err) }
	d.assembler = assembly.New(assembly.Config{Layout: layout, Store: store, Piece: d.decoded})
	d.exchange = exchange.New(exchange.Config{Layout: layout, Store: store, Assembler: d.assembler, Use: c.PeerCoding, Failed: failed, Log: c.Log})
	d.gossip = gossip.New(c.Node.PeerID(), layout.NumPieces(), store.Whole())
	events := swarm.Events{Piece: func(piece int) { d.gain(piece, 1) }, Met: func() { chans.Offer(d.met, struct{}{}) }, Failed: failed}
	joining := phase.Start(ctx, c.Log, "joining the swarm", 0)
	d.swarm, err = c.Node.Join(c.Torrent, store, events, append(d.exchange.Extensions(), d.gossip)...)
	joining.End()
	if err != nil {
		store.Close()
		return nil, err
	}
	d.swarm.Limit(d.limits)
	d.web = webseed.New(webseed.Config{
		Torrent: c.Torrent, Store: store, Client: c.httpClient(), Failed: failed, Log: c.Log,
		Throttle: func(ctx context.Context, bytes int) error { return d.limits.Wait(ctx, swarm.Down, bytes) },
		Piece:    func(piece int) { d.decoded(piece, 1) },
	})
	if c.Guide != nil {
		d.swarm.Damp(guidedHold)
	}
	return d, nil
}

// choosy reports whether some pieces are not wanted.
func (d *Download) choosy() bool { return d.store.Wanted().Count() < d.store.Wanted().Len() }

// Run fetches the torrent and then seeds it, until ctx ends or the disk fails.
func (d *Download) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, a := range d.announcers {
		a.completed = d.store.Whole()
		group.Go(func() error {
			a.run(ctx)
			return nil
		})
	}
	fetching, fetched := context.WithCancel(ctx)
	defer fetched()
	if d.web != nil {
		group.Go(func() error {
			d.web.Run(fetching)
			return nil
		})
	}
	group.Go(func() error { return newFetch(d).run(ctx) })
	group.Go(func() error {
		defer fetched()
		return d.keepRecord(ctx)
	})
	return group.Wait()
}

// keepRecord makes checkpoints until the download is complete.
func (d *Download) keepRecord(ctx context.Context) error {
	tick := time.Tick(checkpointInterval)
	for complete := false; !complete; {
		select {
		case <-ctx.Done():
			return nil
		case <-d.complete:
			complete = true
		case <-tick:
		}
		if err := d.store.CheckpointContext(ctx); err != nil {
			return unlessStopped(ctx, err)
		}
	}
	return nil
}

// unlessStopped returns an error, unless all it says is that ctx has ended.
func unlessStopped(ctx context.Context, err error) error {
	if errors.Is(err, ctx.Err()) {
		return nil
	}
	return err
}

// Close leaves the swarm and closes the files. Run must have returned.
func (d *Download) Close() error {
	d.swarm.Leave()
	return d.store.Close()
}

// Store returns the download's data, for reading.
func (d *Download) Store() *storage.Store { return d.store }

// Meet offers more peers, unless ctx ends before the running download takes them.
func (d *Download) Meet(ctx context.Context, peers []netip.AddrPort) {
	select {
	case d.answers <- answer{peers: peers}:
	case <-ctx.Done():
	}
}

// PeerList describes the connections to peers.
func (d *Download) PeerList() []swarm.Peer { return d.swarm.PeerList() }

// Complete is closed when every wanted file is whole under its final name.
func (d *Download) Complete() <-chan struct{} { return d.complete }

// Progress returns the state of the download. It never waits for the disk.
func (d *Download) Progress() Progress {
	d.mu.Lock()
	sky := d.sky
	d.mu.Unlock()
	return Progress{
		Held: d.store.Held(), FromSky: d.fromSky.Load(), FromPeers: d.fromPeers.Load(), Uploaded: d.swarm.Uploaded(),
		WebSeeds: d.web.Active(), Received: d.swarm.Received() + d.web.Received(),
		Peers: d.swarm.Peers(), Hearing: sky.Hearing, Loss: sky.Loss, Frames: sky.Counts,
		Combinations: d.exchange.Counts(), Haves: d.swarm.Haves(), BadPieces: d.assembler.Failures(),
	}
}

// gain credits a piece, of which peers gave a share and the sky the rest.
func (d *Download) gain(piece int, share float64) {
	bytes := d.store.PieceBytes(piece)
	fromPeers := int64(float64(bytes) * min(share, 1))
	d.fromPeers.Add(fromPeers)
	d.fromSky.Add(bytes - fromPeers)
	d.mu.Lock()
	if d.arrival != nil {
		close(d.arrival)
		d.arrival = nil
	}
	d.mu.Unlock()
	chans.Offer(d.news, struct{}{})
	if d.store.Done() {
		chans.Offer(d.gained, struct{}{})
	}
}

func (d *Download) decoded(piece int, share float64) {
	d.mu.Lock()
	d.arrivals = append(d.arrivals, piece)
	d.urgent = d.urgent || share > 0
	d.mu.Unlock()
	d.gain(piece, share)
}
