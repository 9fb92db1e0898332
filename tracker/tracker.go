// Package tracker keeps swarms and their peers, and puts what many of them lack
// on a beam. Transports call it, and it drives the uplink. It never imports
// the client.
package tracker

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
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
	Beam    *Beam           // nil for a tracker that does not broadcast
	Locator *locate.Locator // may be nil
	Log     *slog.Logger
}

// Tracker serves from memory, and writes behind to its store.
type Tracker struct {
	store   store.Store
	locator *locate.Locator
	log     *slog.Logger

	mu          sync.Mutex
	swarms      map[torrentfile.Hash]*swarm
	peers       int
	dirtyPeers  map[store.PeerKey]struct{}
	dirtySwarms map[torrentfile.Hash]struct{}
	broadcaster *broadcaster // nil without a beam
}

// New returns a tracker that knows all that its store holds.
func New(c Config) (*Tracker, error) {
	t := &Tracker{
		store: c.Store, locator: c.Locator, log: c.Log, swarms: map[torrentfile.Hash]*swarm{},
		dirtyPeers: map[store.PeerKey]struct{}{}, dirtySwarms: map[torrentfile.Hash]struct{}{},
	}
	if c.Beam != nil {
		t.broadcaster = newBroadcaster(*c.Beam, &t.mu, c.Log)
	}
	return t, t.load()
}

// Run broadcasts, expires peers and saves until ctx ends, then saves once more.
func (t *Tracker) Run(ctx context.Context) error {
	var workers sync.WaitGroup
	defer workers.Wait()
	if t.broadcaster != nil {
		workers.Go(func() { t.broadcaster.run(ctx) })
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

// Publication is a torrent whose data the tracker's host holds.
type Publication struct {
	Torrent *torrentfile.Torrent
	Source  generation.Source
	// Seed is where peers reach that data. With no address in it, each peer is
	// given the one at which it reached the tracker.
	Seed   netip.AddrPort
	SeedID [20]byte
}

// Publish hands out a torrent's seed, and puts the torrent on the beam unless it
// is private: anyone under a beam hears it. It reports whether it did the latter.
func (t *Tracker) Publish(p Publication) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.swarm(p.Torrent.InfoHash)
	s.publication = &p
	if t.broadcaster != nil && !p.Torrent.Private && s.stream == nil {
		s.stream = t.broadcaster.add(p)
		for _, peer := range s.list {
			s.enrol(peer)
		}
	}
	return s.stream != nil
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
