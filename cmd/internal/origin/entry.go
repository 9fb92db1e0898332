package origin

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/client/exchange"
	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/phase"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	meetInterval = 2 * time.Second
	// A source is inspected every inspectInterval, or so that it takes one part in inspectShare of the time.
	inspectInterval = 2 * time.Second
	inspectShare    = 100
)

// entry is one publication. The origin's lock guards its record and its problem.
type entry struct {
	store.Publication
	InfoHash torrentfile.Hash
	torrent  *torrentfile.Torrent
	dir      string // that holds its data on this host; empty if that is fetched
	running  bool
	passing  bool // it came from the command line, and is not stored
	problem  error
	failed   bool     // its data cannot be served at all
	warnings []string // for whoever published it

	data  *storage.Store // nil until it is running
	close func()
}

func newEntry(t *torrentfile.Torrent, p store.Publication) *entry {
	return &entry{Publication: p, InfoHash: t.InfoHash, dir: p.Dir, torrent: t, close: func() {}}
}

func (o *Origin) fetchDir(hash torrentfile.Hash) string {
	return filepath.Join(o.config.State, "fetched", hash.String())
}

// check hashes the operator's data, which takes long and so is done outside any lock.
func (o *Origin) check(ctx context.Context, e *entry) (err error) {
	if len(e.torrent.MissingLayers()) > 0 {
		return storage.ErrNoLayers
	}
	if e.dir != "" {
		e.data, err = storage.OpenSource(ctx, e.torrent, e.dir, o.config.Log)
	}
	return err
}

// listen opens the seed's port when it is first needed. The caller holds o.changing.
func (o *Origin) listen() (err error) {
	if o.node == nil {
		o.node, err = swarm.Listen(o.config.Seed)
		if err != nil {
			return fmt.Errorf("starting the seed: %w; choose another port with --seed-port", err)
		}
	}
	return nil
}

// start seeds a checked entry, or fetches it, and hands it to the tracker. The caller holds o.changing.
func (o *Origin) start(e *entry) (err error) {
	if err := o.listen(); err != nil {
		return err
	}
	if err := o.reserveStream(e); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(o.ctx)
	var workers sync.WaitGroup
	var release func()
	if e.dir == "" {
		release, err = o.fetch(ctx, &workers, e)
	} else {
		release, err = o.seed(ctx, &workers, e)
	}
	if err != nil {
		cancel()
		return err
	}
	e.close = sync.OnceFunc(func() {
		o.tracker.Unpublish(e.InfoHash)
		cancel()
		workers.Wait()
		release()
	})
	e.running = true
	o.announce(e)
	o.tracker.Advertise(e.InfoHash, o.seedAddr(), false)
	o.wake()
	return nil
}

func (o *Origin) announce(e *entry) {
	o.tracker.Publish(tracker.Publication{
		Torrent: e.torrent, Terms: e.Terms, Source: e.data, Fetching: e.dir == "",
		Seed: netip.AddrPortFrom(o.seedAddr(), uint16(o.node.Port())), SeedID: o.node.PeerID(),
	})
}

func (o *Origin) seed(ctx context.Context, workers *sync.WaitGroup, e *entry) (release func(), err error) {
	layout := e.torrent.Layout()
	coder := exchange.New(exchange.Config{
		Layout: layout, Store: e.data, Assembler: assembly.New(assembly.Config{Layout: layout, Store: e.data}), Log: o.config.Log,
	})
	joining := phase.Start(ctx, o.config.Log, "joining the swarm", 0)
	joined, err := o.node.Join(e.torrent, e.data, swarm.Events{}, coder)
	joining.End()
	if err != nil {
		return nil, err
	}
	workers.Go(func() {
		for wait, offered := inspectInterval, e.data.Have(); ; {
			start, ok := chans.Receive(ctx, time.After(wait))
			if !ok {
				return
			}
			o.note(e, e.data.Inspect(ctx), false)
			// A peer that asks for a piece which is gone loses its connection, so new ones must not be offered it.
			have := e.data.Have()
			for piece := range have.Len() {
				if have.Has(piece) != offered.Has(piece) {
					joined.Refresh(piece)
				}
			}
			offered = have
			wait = min(max(inspectInterval, inspectShare*time.Since(start)), retryInterval)
		}
	})
	return func() {
		joined.Leave()
		e.data.Close()
	}, nil
}

func (o *Origin) fetch(ctx context.Context, workers *sync.WaitGroup, e *entry) (release func(), err error) {
	// This tracker's peers come by a shorter way than an announce.
	t := *e.torrent
	t.Trackers = [][]string{slices.DeleteFunc(slices.Concat(t.Trackers...), func(url string) bool { return url == o.config.AnnounceURL() })}
	download, err := client.Open(ctx, client.Config{
		Torrent: &t, Dir: o.fetchDir(t.InfoHash), Node: o.node, PeerCoding: exchange.Repair, Log: o.config.Log.With("torrent", t.Name),
	})
	if err != nil {
		return nil, err
	}
	e.data = download.Store()
	workers.Go(func() { o.note(e, download.Run(ctx), true) })
	workers.Go(func() {
		for ok := true; ok && !e.data.Whole(); _, ok = chans.Receive(ctx, time.After(meetInterval)) {
			download.Meet(ctx, o.tracker.Peers(t.InfoHash))
		}
	})
	return func() { download.Close() }, nil
}

// note records what is wrong with an entry's data, or that nothing is.
func (o *Origin) note(e *entry, problem error, fatal bool) {
	if errors.Is(problem, context.Canceled) {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	e.problem = problem
	e.failed = fatal && problem != nil
	if e.failed {
		o.config.Log.Error("a publication cannot be served", "torrent", e.torrent.Name, "error", problem)
	}
}
