// Package client runs one download: what comes from the sky, and what from the
// ground. It never imports the tracker.
package client

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/client/dish"
	"github.com/sattorrent/sattorrent/client/exchange"
	"github.com/sattorrent/sattorrent/client/gossip"
	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast"
)

// ErrOnlyV2 reports a torrent that has no v1 hashes.
var ErrOnlyV2 = errors.New("the torrent is BitTorrent v2 only; v1 and hybrid torrents can be transferred")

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
	// Listen joins a channel's group.
	Listen func(group netip.AddrPort) (multicast.Receiver, error)
	Log    *slog.Logger
}

// Progress is a download at one moment. Sizes are in bytes, without padding.
type Progress struct {
	Held         int64 // verified, with what was on disk at the start
	FromSky      int64
	FromPeers    int64
	Uploaded     int64
	Peers        int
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

	atOpen             int64 // what was held then, less what has rotted since
	fromSky, fromPeers atomic.Int64
	reports            atomic.Uint64 // the number of the last
	news               chan struct{} // a piece has come
	gained             chan struct{} // the last piece has come
	failed             chan error
	answers            chan answer
	complete           chan struct{}

	mu       sync.Mutex
	sky      dish.State
	arrivals []int // decoded pieces that the fetch loop has yet to see
	urgent   bool  // peers helped with one of those
}

// Open checks what is on disk already, and joins the swarm.
func Open(ctx context.Context, c Config) (*Download, error) {
	if !c.Torrent.HasV1() {
		return nil, ErrOnlyV2
	}
	d := &Download{
		config: c, identity: announce.Identity{InfoHash: c.Torrent.InfoHash, PeerID: c.Node.PeerID(), Key: rand.Text()},
		news: make(chan struct{}, 1), gained: make(chan struct{}, 1), failed: make(chan error, 1),
		answers: make(chan answer), complete: make(chan struct{}),
	}
	d.announcers = d.newAnnouncers()
	// A private tracker keeps accounts, and would take the guess at what is left for a lie.
	if !c.Torrent.Private && storage.Begun(c.Torrent, c.Dir) {
		defer d.herald(ctx)()
	}
	store, err := storage.Open(ctx, c.Torrent, c.Dir, c.Log)
	if err != nil {
		return nil, err
	}
	d.store, d.atOpen = store, store.Held()
	layout, failed := c.Torrent.Layout(), func(err error) { offer(d.failed, err) }
	d.assembler = assembly.New(assembly.Config{Layout: layout, Store: store, Piece: d.decoded})
	d.exchange = exchange.New(exchange.Config{Layout: layout, Store: store, Assembler: d.assembler, Use: c.PeerCoding, Failed: failed, Log: c.Log})
	d.gossip = gossip.New(c.Node.PeerID(), layout.NumPieces(), store.Whole())
	events := swarm.Events{Piece: func(piece int) { d.gain(piece, 1) }, Failed: failed}
	d.swarm, err = c.Node.Join(c.Torrent, store, events, append(d.exchange.Extensions(), d.gossip)...)
	if err != nil {
		store.Close()
		return nil, err
	}
	return d, nil
}

// Run fetches the torrent and then seeds it, until ctx ends or the disk fails.
func (d *Download) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, a := range d.announcers {
		a.completed = d.store.Whole()
		group.Go(func() error { a.run(ctx); return nil })
	}
	group.Go(func() error { return newFetch(d).run(ctx) })
	return group.Wait()
}

// Close closes the download's files. Run must have returned, and the node be closed.
func (d *Download) Close() error { return d.store.Close() }

// Complete is closed when every file is whole under its final name.
func (d *Download) Complete() <-chan struct{} { return d.complete }

// Progress returns the state of the download.
func (d *Download) Progress() Progress {
	d.mu.Lock()
	sky := d.sky
	d.mu.Unlock()
	_, bad := d.assembler.Spoiled()
	return Progress{
		Held: d.store.Held(), FromSky: d.fromSky.Load(), FromPeers: d.fromPeers.Load(), Uploaded: d.swarm.Uploaded(),
		Peers: d.swarm.Peers(), Hearing: sky.Hearing, Loss: sky.Loss, Frames: sky.Counts,
		Combinations: d.exchange.Counts(), Haves: d.swarm.Haves(), BadPieces: bad,
	}
}

// gain credits a piece, of which peers gave a share and the sky the rest.
func (d *Download) gain(piece int, share float64) {
	bytes := d.store.PieceBytes(piece)
	fromPeers := int64(float64(bytes) * min(share, 1))
	d.fromPeers.Add(fromPeers)
	d.fromSky.Add(bytes - fromPeers)
	if offer(d.news, struct{}{}); d.store.Whole() {
		offer(d.gained, struct{}{})
	}
}

func (d *Download) decoded(piece int, share float64) {
	d.mu.Lock()
	d.arrivals, d.urgent = append(d.arrivals, piece), d.urgent || share > 0
	d.mu.Unlock()
	d.gain(piece, share)
}

// offer sends v unless the channel is full.
func offer[T any](to chan<- T, v T) {
	select {
	case to <- v:
	default:
	}
}
