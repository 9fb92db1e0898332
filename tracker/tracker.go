// Package tracker keeps swarms and their peers, and puts what many of them lack
// on beams. Transports call it, and it drives the uplinks. It never imports
// the client.
package tracker

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker/locate"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	announceInterval    = 2 * time.Minute
	minAnnounceInterval = 10 * time.Second
	peerLifetime        = 2*announceInterval + 30*time.Second
	saveInterval        = 500 * time.Millisecond
	expiryInterval      = 30 * time.Second

	maxPeers = 1_000_000
)

// Errors that a transport passes on to the peer.
var (
	ErrNotYours    = errors.New("this peer id belongs to another client")
	ErrUnknownPeer = errors.New("unknown peer: announce first")
	ErrWrongPieces = errors.New("the bitfield does not fit the torrent")
	ErrFull        = errors.New("the tracker is full")
)

// Config describes a tracker.
type Config struct {
	Store   store.Store
	Beams   []Beam
	Locator *locate.Locator // may be nil
	Log     *slog.Logger
}

// Tracker serves from memory, and writes behind to its store.
type Tracker struct {
	store    store.Store
	locator  *locate.Locator
	log      *slog.Logger
	key      ed25519.PublicKey
	fleetKey wire.SealKey
	beams    []*broadcaster

	mu          sync.Mutex
	swarms      map[torrentfile.Hash]*swarm
	peers       int
	dirtyPeers  map[store.PeerKey]struct{}
	dirtySwarms map[torrentfile.Hash]struct{}
	published   []*swarm
	dishes      map[torrentfile.Hash]int // the unfinished peers that have one

	announces, reports int64
	saved              int64 // the bytes that sites say the sky has brought them
}

// New returns a tracker that knows all that its store holds.
func New(c Config) (*Tracker, error) {
	keys, err := c.Store.Keys()
	if err != nil {
		return nil, err
	}
	t := &Tracker{
		key: keys.Signing.Public().(ed25519.PublicKey), fleetKey: keys.Fleet, dishes: map[torrentfile.Hash]int{},
		store: c.Store, locator: c.Locator, log: c.Log, swarms: map[torrentfile.Hash]*swarm{},
		dirtyPeers: map[store.PeerKey]struct{}{}, dirtySwarms: map[torrentfile.Hash]struct{}{},
	}
	for _, beam := range c.Beams {
		t.beams = append(t.beams, newBroadcaster(beam, &t.mu, c.Log))
	}
	return t, t.load()
}

// Run broadcasts, expires peers and saves until ctx ends, then saves once more.
func (t *Tracker) Run(ctx context.Context) error {
	var workers sync.WaitGroup
	defer workers.Wait()
	for _, b := range t.beams {
		workers.Go(func() { b.run(ctx) })
	}
	save, expire := time.Tick(saveInterval), time.Tick(expiryInterval)
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return t.save()
		case now := <-expire:
			t.expire(now)
		case <-save:
			err := t.save()
			if err != nil && !failing {
				t.log.Error("the state cannot be saved; serving from memory and trying again", "error", err)
			}
			failing = err != nil
		}
	}
}

// Counts is the answer to a scrape.
type Counts struct {
	Seeds, Leechers, Completed int
}

// Scrape counts a swarm. An unknown one is empty.
func (t *Tracker) Scrape(hash torrentfile.Hash) Counts {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s := t.swarms[hash]; s != nil {
		return s.counts()
	}
	return Counts{}
}
