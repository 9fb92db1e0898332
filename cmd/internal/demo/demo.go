// Package demo runs the whole product in one process, on loopback: the real
// tracker, uplink and clients over real sockets.
package demo

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/dish"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/cmd/internal/origin"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/httpapi"
	"github.com/sattorrent/sattorrent/tracker/store/bolt"
)

const loopback = "127.0.0.1"

// ErrInput marks a fault in the file that the user gave.
var ErrInput = errors.New("cannot send that")

// Config describes a demo.
type Config struct {
	Path  string // "" for random bytes
	Work  string // an empty folder
	Sites int
	Rate  units.Rate
	Loss  float64
	MTU   int // loopback would carry far larger frames, and so flatter the result
	Log   *slog.Logger
}

// Result is what a delivery took, in bytes where it is not time.
type Result struct {
	Took   time.Duration
	Air    int64 // on the wire
	Ground int64 // of pieces that peers sent
	Haves  swarm.Haves
}

// Demo is a delivery under way.
type Demo struct {
	config  Config
	torrent *torrentfile.Torrent
	origin  *origin.Origin
	sites   []*client.Download
	started time.Time
	ctx     context.Context
	stop    context.CancelFunc
	clients *errgroup.Group
}

// Start publishes the file and starts the sites.
func Start(ctx context.Context, c Config) (_ *Demo, err error) {
	if c.Path == "" {
		c.Path = filepath.Join(c.Work, "sample.bin")
		err = writeSample(c.Path)
	} else {
		c.Path, err = filepath.Abs(c.Path)
	}
	if err != nil {
		return nil, err
	}
	d := &Demo{config: c}
	data, err := torrentfile.Create(ctx, c.Path, torrentfile.Options{})
	if err == nil {
		d.torrent, err = torrentfile.Parse(data)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInput, err)
	}
	ifi, err := multicast.InterfaceOf(netip.MustParseAddr(loopback))
	if err != nil {
		return nil, err
	}
	announceURL, err := d.startOrigin(ctx, ifi)
	if err != nil {
		return nil, err
	}
	ctx, d.stop = context.WithCancel(ctx)
	d.clients, d.ctx = errgroup.WithContext(ctx)
	err = d.origin.PublishForNow(d.torrent, filepath.Dir(c.Path))
	d.origin.Ready()
	d.started = time.Now()
	opened := make(chan struct{})
	for i := 0; i < c.Sites && err == nil; i++ {
		err = d.startSite(i, announceURL, ifi.Name, opened)
	}
	close(opened)
	if err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

func (d *Demo) startOrigin(ctx context.Context, ifi net.Interface) (announceURL string, err error) {
	listener, err := net.Listen("tcp", loopback+":0")
	if err != nil {
		return "", err
	}
	// A group of its own keeps one demo apart from another.
	port := listener.Addr().(*net.TCPAddr).Port
	group := multicast.Group{AddrPort: netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 192, 78, byte(rand.Uint32())}), uint16(port))}
	sender, err := multicast.Dial(multicast.Outlet{Interface: ifi.Name}, group)
	if err != nil {
		listener.Close()
		return "", err
	}
	c := d.config
	announceURL = fmt.Sprintf("http://%s/announce", listener.Addr())
	beam := tracker.Beam{Name: "demo", Group: group, MTU: min(ifi.MTU, c.MTU), Policy: tracker.DefaultPolicy()}
	beam.Rate = c.Rate
	config := origin.Config{
		Listener: listener, HTTP: httpapi.Server{Log: c.Log}, State: filepath.Join(c.Work, "state"), Log: c.Log,
		Tracker: tracker.Config{Log: c.Log}, Seed: swarm.Config{Host: loopback, Log: c.Log}, Beams: []origin.Beam{{Beam: beam, Sender: sender}},
	}
	config.AnnounceURL = func() string { return announceURL }
	config.Tracker.Store, err = bolt.Open(config.State)
	if err != nil {
		return "", errors.Join(err, config.Close())
	}
	d.origin, err = origin.Start(ctx, config)
	return announceURL, err
}

func (d *Demo) siteDir(i int) string { return filepath.Join(d.config.Work, fmt.Sprint("site", i+1)) }

// startSite opens a site, which waits for the others: they share a processor, and would else come one by one.
func (d *Demo) startSite(i int, announceURL, iface string, opened <-chan struct{}) error {
	log := d.config.Log.With("site", i+1)
	node, err := swarm.Listen(swarm.Config{Host: loopback, Log: log})
	if err != nil {
		return err
	}
	site, err := client.Open(d.ctx, client.Config{
		Torrent: d.torrent, Dir: d.siteDir(i), Node: node, Trackers: []string{announceURL}, Log: log,
		Sky: &dish.Mast{Log: log, Listen: func(group multicast.Group) (multicast.Receiver, error) {
			socket, err := multicast.Listen(iface, group)
			if err != nil {
				return nil, err
			}
			return multicast.Lossy(socket, d.config.Loss, rand.Uint64()), nil
		}},
	})
	if err != nil {
		node.Close()
		return err
	}
	d.sites = append(d.sites, site)
	d.clients.Go(func() error {
		defer site.Close()
		defer node.Close()
		<-opened
		return site.Run(d.ctx)
	})
	return nil
}

// Torrent returns what is being delivered.
func (d *Demo) Torrent() *torrentfile.Torrent { return d.torrent }

// Sites returns the downloads.
func (d *Demo) Sites() []*client.Download { return d.sites }

// Wait calls tick at intervals until every site is complete, and then compares
// each copy with the original.
func (d *Demo) Wait(interval time.Duration, tick func()) (Result, error) {
	ticks := time.Tick(interval)
	for i := 0; i < len(d.sites); {
		select {
		case <-d.sites[i].Complete():
			i++
		case <-ticks:
			tick()
		case <-d.ctx.Done():
			return Result{}, context.Cause(d.ctx)
		}
	}
	air := d.origin.Status(0).Beams[0]
	r := Result{Took: time.Since(d.started), Air: air.Payload + air.Control}
	for i, site := range d.sites {
		p := site.Progress()
		r.Ground += p.FromPeers
		r.Haves.Sent += p.Haves.Sent
		r.Haves.Withheld += p.Haves.Withheld
		if err := checkCopy(d.ctx, d.torrent, filepath.Dir(d.config.Path), d.siteDir(i)); err != nil {
			return r, err
		}
	}
	return r, nil
}

// Close stops everything. Its state is thrown away, so failures to save it do not matter.
func (d *Demo) Close() {
	d.stop()
	_ = d.clients.Wait()
	_ = d.origin.Close()
}
