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

	"github.com/sattorrent/sattorrent/client/dish"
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
	Torrent  *torrentfile.Torrent
	Dir      string
	Node     *swarm.Node
	Trackers []string         // besides the torrent's own
	Peers    []netip.AddrPort // besides those that trackers name
	Location string
	// Listen joins a channel's group.
	Listen func(group netip.AddrPort) (multicast.Receiver, error)
	Log    *slog.Logger
}

// Progress is a download at one moment. Sizes are in bytes, without padding.
type Progress struct {
	Held      int64 // verified, with what was on disk at the start
	FromSky   int64
	FromPeers int64
	Uploaded  int64
	Peers     int
	Hearing   bool
	Loss      float64
	Frames    dish.Counts
}

// Download is one torrent being fetched or seeded.
type Download struct {
	config   Config
	store    *storage.Store
	swarm    *swarm.Swarm
	identity announce.Identity

	fromSky, fromPeers atomic.Int64
	reports            atomic.Uint64 // the number of the last
	gained             chan struct{} // the last piece has come
	failed             chan error
	answers            chan answer
	complete           chan struct{}

	mu       sync.Mutex
	sky      dish.State
	arrivals []int // pieces from the sky that the fetch loop has yet to see
}

// Open checks what is on disk already, and joins the swarm.
func Open(ctx context.Context, c Config) (*Download, error) {
	if !c.Torrent.HasV1() {
		return nil, ErrOnlyV2
	}
	store, err := storage.Open(ctx, c.Torrent, c.Dir, c.Log)
	if err != nil {
		return nil, err
	}
	d := &Download{
		config: c, store: store,
		identity: announce.Identity{InfoHash: c.Torrent.InfoHash, PeerID: c.Node.PeerID(), Key: rand.Text()},
		gained:   make(chan struct{}, 1), failed: make(chan error, 1),
		answers: make(chan answer), complete: make(chan struct{}),
	}
	d.swarm, err = c.Node.Join(c.Torrent, store, swarm.Events{
		Piece:  func(piece int) { d.gain(&d.fromPeers, piece) },
		Failed: func(err error) { offer(d.failed, err) },
	})
	if err != nil {
		store.Close()
		return nil, err
	}
	return d, nil
}

// Run fetches the torrent and then seeds it, until ctx ends or the disk fails.
func (d *Download) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	announcers := d.announcers()
	for _, a := range announcers {
		group.Go(func() error { a.run(ctx); return nil })
	}
	group.Go(func() error { return newFetch(d, announcers).run(ctx) })
	return group.Wait()
}

// Close closes the download's files. Run must have returned, and the node be closed.
func (d *Download) Close() error { return d.store.Close() }

// Complete is closed when every file is whole under its final name.
func (d *Download) Complete() <-chan struct{} { return d.complete }

// Progress returns the state of the download.
func (d *Download) Progress() Progress {
	d.mu.Lock()
	defer d.mu.Unlock()
	return Progress{
		Held: d.store.Held(), FromSky: d.fromSky.Load(), FromPeers: d.fromPeers.Load(), Uploaded: d.swarm.Uploaded(),
		Peers: d.swarm.Peers(), Hearing: d.sky.Hearing, Loss: d.sky.Loss, Frames: d.sky.Counts,
	}
}

func (d *Download) gain(from *atomic.Int64, piece int) {
	from.Add(d.store.PieceBytes(piece))
	if d.store.Whole() {
		offer(d.gained, struct{}{})
	}
}

func (d *Download) arrived(piece int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.arrivals = append(d.arrivals, piece)
}

// offer sends v unless the channel is full.
func offer[T any](to chan<- T, v T) {
	select {
	case to <- v:
	default:
	}
}
