package client

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
)

const (
	steerInterval = 100 * time.Millisecond
	// shareInterval batches the news of pieces from the sky, so that a peer gets
	// many haves in one packet.
	shareInterval = time.Second
	// patience is how long the ground waits at the start for word of a sky.
	patience = 1500 * time.Millisecond
	// stallInterval is how often a download that gains nothing looks for peers again.
	stallInterval = 3 * time.Second
)

// fetch is the loop that owns a download's decisions.
type fetch struct {
	*Download
	announcers []*announcer
	unanswered int
	started    time.Time
	peers      map[*announcer][]netip.AddrPort
	link       *skyLink // nil until a tracker names a channel

	all    bitfield.Bitfield
	spared bitfield.Bitfield // what the swarm is not asked for
	held   int64             // at the last check for a stall
	atOpen int64

	unshared []int // pieces from the sky that the swarm has not been told of
	shared   time.Time
}

func newFetch(d *Download, announcers []*announcer) *fetch {
	f := &fetch{
		Download: d, announcers: announcers, unanswered: len(announcers), started: time.Now(),
		peers: map[*announcer][]netip.AddrPort{nil: d.config.Peers}, all: bitfield.New(d.config.Torrent.NumPieces()),
		atOpen: d.store.Held(),
	}
	for piece := range f.all.Len() {
		f.all.Set(piece)
	}
	f.spared = f.all
	return f
}

// whole also waits for the last piece to be credited to the sky or the peers.
func (f *fetch) whole() bool {
	return f.store.Whole() && f.atOpen+f.fromSky.Load()+f.fromPeers.Load() >= f.store.Held()
}

func (f *fetch) run(ctx context.Context) error {
	defer func() { f.link.stop() }()
	f.swarm.AddPeers(f.config.Peers)
	steer, stall := time.Tick(steerInterval), time.Tick(stallInterval)
	for !f.whole() {
		select {
		case <-ctx.Done():
			return nil
		case err := <-f.failed:
			return err
		case <-f.gained:
		case a := <-f.answers:
			f.answered(ctx, a)
			f.steer(time.Now())
		case <-steer:
			f.steer(time.Now())
		case <-stall:
			f.unstall()
		}
	}
	if err := f.store.Finish(); err != nil {
		return err
	}
	f.link.observe()
	close(f.complete)
	f.share(time.Now())
	f.link.finish(ctx)
	for {
		select {
		case <-ctx.Done():
			return nil
		case a := <-f.answers:
			f.swarm.AddPeers(a.peers)
		}
	}
}

func (f *fetch) answered(ctx context.Context, a answer) {
	if a.first {
		f.unanswered--
	}
	if len(a.peers) > 0 {
		f.peers[a.from] = a.peers
		f.swarm.AddPeers(a.peers)
	}
	if a.channel == nil || f.link != nil && !f.link.replacedBy(a) {
		return
	}
	f.link.stop()
	var err error
	if f.link, err = startSkyLink(ctx, f.Download, a); err != nil {
		f.config.Log.Warn("cannot listen to the sky; using the ground", "error", err)
	}
}

// steer is saver mode: the swarm is asked for all that the sky has not promised.
func (f *fetch) steer(now time.Time) {
	var spared bitfield.Bitfield
	waiting := f.unanswered > 0 && now.Sub(f.started) < patience
	if f.link != nil {
		spared, waiting = f.link.promised(now)
	}
	if waiting {
		spared = f.all
	}
	for piece := range f.spared.Without(spared) {
		if !f.store.Has(piece) {
			f.swarm.Want(piece, true)
		}
	}
	for piece := range spared.Without(f.spared) {
		if !f.store.Has(piece) {
			f.swarm.Want(piece, false)
		}
	}
	f.share(now)
	f.spared = spared
}

// share tells the swarm of pieces from the sky: at once if it may be asking
// peers for one of them, and else in batches.
func (f *fetch) share(now time.Time) {
	f.mu.Lock()
	f.unshared, f.arrivals = append(f.unshared, f.arrivals...), nil
	f.mu.Unlock()
	asked := slices.ContainsFunc(f.unshared, func(piece int) bool { return !f.spared.Has(piece) })
	if len(f.unshared) > 0 && (asked || now.Sub(f.shared) >= shareInterval || f.store.Whole()) {
		for _, piece := range f.unshared {
			f.swarm.Got(piece)
		}
		f.unshared, f.shared = nil, now
	}
}

// unstall offers the known peers again, since the library forgets one that it
// has lost, and asks the trackers for more.
func (f *fetch) unstall() {
	held := f.store.Held()
	if held == f.held {
		for _, peers := range f.peers {
			f.swarm.AddPeers(peers)
		}
		for _, a := range f.announcers {
			a.soon()
		}
	}
	f.held = held
}
