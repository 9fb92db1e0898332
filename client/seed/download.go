package seed

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/exchange"
	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/seeding"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// peersInterval is how often a download asks for the addresses of more peers.
const peersInterval = 2 * time.Second

// download is data that the seed fetches, and serves as it comes.
type download struct {
	*storage.Store // nil until Start

	seed    *Seed
	torrent *torrentfile.Torrent
	dir     string
	peers   func() []netip.AddrPort
	stop    func() error // undoes Start
}

// Fetch prepares a download into dir, from the torrent's trackers and from the addresses that peers returns.
func (s *Seed) Fetch(t *torrentfile.Torrent, dir string, peers func() []netip.AddrPort) (seeding.Data, error) {
	if len(t.MissingLayers()) > 0 {
		return nil, storage.ErrNoLayers
	}
	return &download{seed: s, torrent: t, dir: dir, peers: peers, stop: func() error { return nil }}, nil
}

func (d *download) Start(ctx context.Context, report func(problem error, fatal bool)) error {
	ctx, cancel := context.WithCancel(ctx)
	running, err := client.Open(ctx, client.Config{
		Torrent:    d.torrent,
		Dir:        d.dir,
		Node:       d.seed.node,
		PeerCoding: exchange.Repair,
		Log:        d.seed.config.Log.With("torrent", d.torrent.Name),
	})
	if err != nil {
		cancel()
		return markWrongData(err)
	}
	d.Store = running.Store()

	var workers sync.WaitGroup
	workers.Go(func() { report(markWrongData(running.Run(ctx)), true) })
	workers.Go(func() { d.findPeers(ctx, running) })
	d.stop = func() error {
		cancel()
		workers.Wait()
		return running.Close()
	}
	return nil
}

// findPeers gives a download addresses until it has all its data.
func (d *download) findPeers(ctx context.Context, running *client.Download) {
	for ctx.Err() == nil && !d.Whole() {
		running.Meet(ctx, d.peers())
		chans.Receive(ctx, time.After(peersInterval))
	}
}

func (d *download) Close() error { return d.stop() }
