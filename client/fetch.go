package client

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/client/gossip"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/bitfield"
)

const (
	steerInterval = 100 * time.Millisecond
	// shareInterval batches the news of pieces from the sky, so that a peer gets
	// many haves in one packet.
	shareInterval = time.Second
	// patience is how long the ground waits at the start for word of a sky.
	patience = 1500 * time.Millisecond
)

// fetch is the loop that owns a download's decisions.
type fetch struct {
	*Download
	acquaintance
	guided
	unanswered int
	started    time.Time
	link       *skyLink // nil until a tracker names a channel

	all      bitfield.Bitfield
	ranks    []Rank           // of each piece; may be nil
	asked    []swarm.Priority // of the swarm, for each piece
	holders  []int32          // of each piece, as last surveyed
	surveyed time.Time

	steered time.Time
	fetched int64             // from peers, by then
	recent  float64           // of that, fading
	ahead   bitfield.Bitfield // the promised pieces that fast mode is working on
	hoped   time.Time         // when a missing piece was last promised

	unshared []int // decoded pieces that the swarm has not been told of
	shared   time.Time
}

func newFetch(d *Download) *fetch {
	now := time.Now()
	pieces := d.config.Torrent.NumPieces()
	return &fetch{
		Download: d, unanswered: len(d.announcers), started: now, surveyed: now.Add(patience), hoped: now,
		ranks: d.config.pieceRanks(), all: bitfield.Full(pieces), asked: make([]swarm.Priority, pieces),
		acquaintance: acquaintance{peers: map[*announcer][]netip.AddrPort{nil: d.config.Peers}, dialled: now.Add(rand.N(patience))},
	}
}

// whole also waits for the last piece to be credited to the sky or the peers,
// and for every doubt about a piece to be settled.
func (f *fetch) whole() bool {
	_, doubt := f.assembler.Suspect()
	return !doubt && f.store.Done() && f.atOpen+f.fromSky.Load()+f.fromPeers.Load() >= f.store.Held()
}

// alone reports whether there is nothing to steer.
func (f *fetch) alone() bool {
	return f.stalls > 0 && f.link == nil && f.web == nil && f.swarm.Peers() == 0
}

func (f *fetch) run(ctx context.Context) error {
	defer func() { f.link.stop() }()
	f.addPeers(f.config.Peers)
	steer := time.Tick(steerInterval)
	stall := time.Tick(stallInterval)
	for !f.whole() {
		due := steer
		if f.alone() { // a daemon may have many such downloads, for days
			due = nil
		}
		select {
		case <-ctx.Done():
			return nil
		case err := <-f.failed:
			return err
		case <-f.gained:
		case a := <-f.answers:
			f.answered(ctx, a)
			f.steer(time.Now())
		case <-f.met:
			f.steer(time.Now())
		case <-due:
			if err := f.tend(); err != nil {
				return err
			}
			f.steer(time.Now())
		case <-stall:
			f.unstall()
			f.steer(time.Now())
		}
	}
	if err := f.assembler.Tidy(); err != nil {
		return err
	}
	if err := f.store.FinishContext(ctx); err != nil {
		return unlessStopped(ctx, err)
	}
	f.link.observe()
	close(f.complete)
	f.steer(time.Now())
	if f.store.Whole() {
		f.gossip.Complete()
		f.swarm.Completed()
	}
	f.swarm.Curate(f.placed)
	f.link.finish(ctx)
	for {
		var dial <-chan time.Time
		if len(f.undialled) > 0 {
			dial = time.After(idleDialInterval)
		}
		select {
		case <-ctx.Done():
			return nil
		case now := <-dial:
			f.dial(now, bitfield.Bitfield{})
		case a := <-f.answers:
			f.keepApart(a)
			f.addPeers(a.peers)
		}
	}
}

func (f *fetch) answered(ctx context.Context, a answer) {
	if a.first {
		f.unanswered--
	}
	f.keepApart(a)
	if a.place.Known() {
		f.placed = true
		f.gossip.SetPlace(a.place)
		f.swarm.Curate(!f.desperate())
	}
	if len(a.peers) > 0 {
		f.peers[a.from] = a.peers
		f.addPeers(a.peers)
	}
	if f.link.tunedTo(a.channel) {
		f.link.dish.Follow(*a.channel)
	} else if f.config.Sky != nil && f.link.yieldsTo(a) {
		f.retune(ctx, a)
	}
}

// retune leaves the present channel, if any, for the one that an answer names, if any.
func (f *fetch) retune(ctx context.Context, a answer) {
	f.link.stop()
	f.gossip.Steer(time.Now(), gossip.Sky{}, f.store.Have())
	f.link = nil
	if a.channel == nil {
		f.config.Log.Info("the torrent is no longer broadcast; using the ground")
		return
	}
	var err error
	f.link, err = startSkyLink(ctx, f.Download, a)
	if err != nil {
		f.config.Log.Warn("cannot listen to the sky; using the ground", "error", err)
	}
}

// tend keeps the unfinished work in step with the disk, and hashes again, for a
// short while, the pieces that may have rotted.
func (f *fetch) tend() error {
	rotted, err := f.assembler.Audit(steerInterval / 2)
	if err != nil {
		return err
	}
	for _, piece := range rotted {
		f.config.Log.Warn("a piece has changed on disk since it was checked, and will be fetched again", "piece", piece)
		f.atOpen -= f.store.PieceBytes(piece)
		f.swarm.Refresh(piece)
	}
	return f.assembler.Tidy()
}

// share tells the swarm of the pieces that were decoded: at once if peers may be
// sending or awaiting one of them, and else in batches.
func (f *fetch) share(now time.Time) {
	f.mu.Lock()
	f.unshared = append(f.unshared, f.arrivals...)
	f.arrivals = nil
	urgent := f.urgent
	f.urgent = false
	f.mu.Unlock()
	urgent = urgent || slices.ContainsFunc(f.unshared, func(piece int) bool { return f.asked[piece] != swarm.Unwanted }) || f.store.Done()
	if len(f.unshared) > 0 && (urgent || now.Sub(f.shared) >= shareInterval) {
		for _, piece := range f.unshared {
			f.swarm.Refresh(piece)
		}
		f.unshared = nil
		f.shared = now
	}
}
