package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/client/oneway"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// unknownLeft is what trackers are told before the size is known. Zero would make us a seed.
const unknownLeft = 16 << 10

// search is the hunt for one source's metainfo.
type search struct {
	Config
	hash    torrentfile.Hash
	workers sync.WaitGroup
	found   chan finding
	tuned   sync.Once
	more    chan struct{} // there are new peers

	mu    sync.Mutex
	peers []netip.AddrPort
}

type finding struct {
	torrent *torrentfile.Torrent
	peers   []netip.AddrPort
	err     error
}

// Describe returns the config with the source's torrent in it. What the source lacks
// comes from peers or from the sky, and it waits for that until ctx ends.
func (c Config) Describe(ctx context.Context, source Source) (Config, error) {
	c.Peers = slices.Concat(c.Peers, swarm.Resolve(ctx, source.Magnet.Peers))
	c.Torrent = source.Torrent
	if source.Ready() {
		return c, nil
	}
	ctx, cancel := context.WithCancel(ctx)
	s := &search{Config: c, hash: source.Hashes()[0], found: make(chan finding, 1), more: make(chan struct{}, 1), peers: c.Peers}
	defer s.workers.Wait()
	defer cancel()
	around := source.around()
	for _, t := range c.tiers(around.Trackers, around.Private) {
		s.workers.Go(func() { s.ask(ctx, t) })
	}
	s.workers.Go(func() {
		quest := swarm.Quest{Hash: s.hash, Private: around.Private, Peers: s.known, More: s.more}
		if source.Torrent != nil {
			quest.Known, _ = torrentfile.ParseInfo(source.Torrent.Description()) // a copy of what was read once
		}
		t, peers, err := c.Node.FetchInfo(ctx, quest)
		chans.Offer(s.found, finding{t, peers, err})
	})
	f := <-s.found
	if f.err != nil {
		return c, f.err
	}
	c.Torrent = f.torrent
	if !c.Torrent.Private {
		c.Peers = slices.Concat(c.Peers, f.peers)
	}
	c.Torrent.Trackers = around.Trackers
	c.Torrent.WebSeeds = around.WebSeeds
	c.Torrent.Nodes = around.Nodes
	return c, nil
}

func (s *search) known() []netip.AddrPort {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.peers)
}

// ask announces to a tier. It says that it is checking, so that a broadcast can wait for it.
func (s *search) ask(ctx context.Context, t *tier) {
	defer t.client.CloseIdleConnections()
	request := announce.Request{
		Identity: s.identity(s.hash), Port: uint16(s.Node.Port()), Event: announce.Started, NumWant: -1, Left: unknownLeft,
		Location: s.Location, Dish: s.Sky != nil, Checking: s.Sky != nil,
	}
	for ctx.Err() == nil {
		response, err := t.ask(ctx, request)
		if err == nil {
			request.Event = ""
			s.take(ctx, response)
		} else if ctx.Err() == nil {
			request.Event = announce.Started // the next tracker does not know us
			t.warn(s.Log, err)
		}
		wait, _ := t.settle(time.Now(), response, err)
		chans.Receive(ctx, time.After(wait))
	}
}

func (s *search) take(ctx context.Context, r announce.Response) {
	s.mu.Lock()
	for _, p := range r.Peers {
		if !slices.Contains(s.peers, p.Addr) {
			s.peers = append(s.peers[max(0, len(s.peers)-maxUndialled):len(s.peers):len(s.peers)], p.Addr)
		}
	}
	s.mu.Unlock()
	chans.Offer(s.more, struct{}{})
	if r.Channel == nil || s.Sky == nil {
		return
	}
	s.tuned.Do(func() {
		s.workers.Go(func() {
			if t, err := oneway.Overhear(ctx, s.Sky, *r.Channel, s.hash); err == nil {
				chans.Offer(s.found, finding{torrent: t})
			}
		})
	})
}

// FindChannel asks a source's trackers where it is broadcast, without joining its swarm.
func (c Config) FindChannel(ctx context.Context, source Source) (announce.Channel, error) {
	request := announce.Request{Identity: announce.Identity{InfoHash: source.Hashes()[0], Key: rand.Text()}, Left: unknownLeft, Location: c.Location, Dish: true}
	copy(request.PeerID[:], rand.Text())
	failure := errors.New("it has no HTTP tracker")
	around := source.around()
	for _, t := range c.tiers(around.Trackers, around.Private) {
		defer t.client.CloseIdleConnections()
		for range len(t.urls) {
			request.Event = announce.Started
			response, err := t.ask(ctx, request)
			request.Event = announce.Stopped
			if err == nil {
				_, _ = t.ask(ctx, request) // or it forgets us in time
			}
			if response.Channel != nil {
				return *response.Channel, nil
			}
			failure = fmt.Errorf("%s: %w", t.urls[0].Host, cmp.Or(err, errors.New("it answers, but does not broadcast this torrent here")))
			t.next()
		}
	}
	return announce.Channel{}, failure
}
