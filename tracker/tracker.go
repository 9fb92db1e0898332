// Package tracker keeps swarms and their peers, and puts what many of them lack
// on beams. Transports call it, and it drives the uplinks. It never imports
// the client.
package tracker

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"log/slog"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker/access"
	"github.com/sattorrent/sattorrent/tracker/locate"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	// DefaultInterval is how often peers announce.
	DefaultInterval     = 2 * time.Minute
	minAnnounceInterval = 10 * time.Second
	sweepInterval       = 30 * time.Second
)

// Config describes a tracker.
type Config struct {
	Store    store.Store // if it is a store.Shared, the tracker is one of several
	Beams    []Beam
	Interval time.Duration // zero for the default
	Limits   Limits
	Allowed  access.List     // nil lets in every torrent
	Private  bool            // every peer needs a passkey
	Locator  *locate.Locator // may be nil
	Log      *slog.Logger
}

// Tracker serves from memory, and writes behind to its store.
type Tracker struct {
	config   Config
	shared   store.Shared // nil for a tracker that is alone
	key      ed25519.PublicKey
	fleetKey wire.SealKey
	beams    []*broadcaster
	throttle *access.Throttle
	peersAt  *access.Tally
	outgrown chan struct{}

	saving sync.Mutex // keeps the log in order

	mu        sync.Mutex
	swarms    map[torrentfile.Hash]*swarm
	peers     int
	twins     int // of those, the entries that are not peers of their own
	published []*swarm
	hybrids   map[torrentfile.Hash]bool // the v2 hashes of those
	dishes    map[torrentfile.Hash]int  // the unfinished peers that have one
	passkeys  map[uint32]passkey
	journal

	reservations map[torrentfile.Hash]reservation
	reserved     map[wire.Stream]bool // the ids of those

	announces, reports int64
	saved              int64 // the bytes that sites say the sky has brought them
}

// New returns a tracker that knows all that its store holds.
func New(c Config) (*Tracker, error) {
	keys, err := c.Store.Keys(nil)
	if err != nil {
		return nil, err
	}
	c.Interval = cmp.Or(c.Interval, DefaultInterval)
	t := &Tracker{
		config: c, key: keys.Signing.Public().(ed25519.PublicKey), fleetKey: keys.Fleet, journal: newJournal(), outgrown: make(chan struct{}, 1),
		throttle: access.NewThrottle(c.Limits.AddressRate), peersAt: access.NewTally(c.Limits.AddressPeers),
		swarms: map[torrentfile.Hash]*swarm{}, hybrids: map[torrentfile.Hash]bool{}, dishes: map[torrentfile.Hash]int{},
		reservations: map[torrentfile.Hash]reservation{}, reserved: map[wire.Stream]bool{},
	}
	t.shared, _ = c.Store.(store.Shared)
	for _, beam := range c.Beams {
		t.beams = append(t.beams, newBroadcaster(beam, &t.mu, c.Log))
	}
	return t, t.load()
}

// Interval returns how often peers announce.
func (t *Tracker) Interval() time.Duration { return t.config.Interval }

// lifetime lets a peer miss one announce.
func (t *Tracker) lifetime() time.Duration {
	return 2*t.config.Interval + t.config.Interval/refreshShare
}

// Run broadcasts, saves, and follows the other trackers until ctx ends, then saves once more.
// It expires peers only after ready is closed, when all that keeps one alive has been restored.
func (t *Tracker) Run(ctx context.Context, ready <-chan struct{}) error {
	var workers sync.WaitGroup
	defer workers.Wait()
	for _, b := range t.beams {
		workers.Go(func() { b.run(ctx) })
	}
	if t.shared != nil {
		workers.Go(func() { t.follow(ctx) })
	}
	workers.Go(func() { t.freeOutgrown(ctx) })
	workers.Go(func() {
		_, ok := chans.Receive(ctx, ready)
		for tick := time.Tick(min(sweepInterval, t.config.Interval/refreshShare)); ok; _, ok = chans.Receive(ctx, tick) {
			t.sweep(time.Now())
			t.dropUnclaimed()
		}
	})
	return t.keepSaving(ctx)
}
