package client

import (
	"context"
	"net/netip"
	"slices"
	"sync"

	"github.com/sattorrent/sattorrent/client/internal/announcer"
	"github.com/sattorrent/sattorrent/client/oneway"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// Describe returns the config with the source's torrent in it. If the source lacks some of the metainfo, as a magnet
// link does, that comes from peers or from the sky. Describe waits for it until ctx ends.
func (c Config) Describe(ctx context.Context, source Source) (Config, error) {
	c.Peers = slices.Concat(c.Peers, swarm.Resolve(ctx, source.Magnet.Peers))
	c.Torrent = source.Torrent
	if source.Ready() {
		return c, nil
	}

	search := &metainfoSearch{
		config:   c,
		source:   source,
		hash:     source.Hashes()[0],
		results:  make(chan searchResult, 1),
		newPeers: make(chan struct{}, 1),
		peers:    c.Peers,
	}
	result := search.run(ctx)
	if result.err != nil {
		return c, result.err
	}

	c.Torrent = result.torrent
	if !c.Torrent.Private {
		c.Peers = slices.Concat(c.Peers, result.peers)
	}
	outline := source.outline()
	c.Torrent.Trackers = outline.Trackers
	c.Torrent.WebSeeds = outline.WebSeeds
	c.Torrent.Nodes = outline.Nodes
	return c, nil
}

// metainfoSearch asks peers and listens to the sky for one source's metainfo.
type metainfoSearch struct {
	config Config
	source Source
	hash   torrentfile.Hash

	workers   sync.WaitGroup
	results   chan searchResult // the first one wins
	newPeers  chan struct{}
	listening sync.Once

	mu    sync.Mutex
	peers []netip.AddrPort
}

type searchResult struct {
	torrent *torrentfile.Torrent
	peers   []netip.AddrPort // that were reached on the way
	err     error
}

// run returns the first result, once all its goroutines have ended.
func (s *metainfoSearch) run(ctx context.Context) searchResult {
	ctx, cancel := context.WithCancel(ctx)
	defer s.workers.Wait()
	defer cancel()

	c := s.config
	request := announce.Request{
		Identity: c.identity(s.hash),
		Port:     uint16(c.Node.Port()),
		NumWant:  -1,
		Left:     unknownLeft,
		Location: c.Location,
		Dish:     c.Sky != nil,
		Checking: c.Sky != nil, // so that a broadcast can wait for us
	}
	applyResponse := func(r announce.Response) {
		s.addPeers(announcer.Addresses(r))
		if r.Channel != nil && c.Sky != nil {
			s.listenOnce(ctx, *r.Channel)
		}
	}
	for _, tier := range c.site().Tiers(s.source.outline()) {
		s.workers.Go(func() { tier.Poll(ctx, request, applyResponse) })
	}
	s.workers.Go(func() { s.askPeers(ctx) })
	return <-s.results
}

// askPeers always gives a result, at the latest when ctx ends.
func (s *metainfoSearch) askPeers(ctx context.Context) {
	quest := swarm.Quest{Hash: s.hash, Private: s.source.outline().Private, Peers: s.knownPeers, More: s.newPeers}
	if known := s.source.Torrent; known != nil {
		// FetchInfo changes its torrent, so it gets a copy. These bytes have been parsed once, and cannot fail now.
		quest.Known, _ = torrentfile.ParseInfo(known.Description())
	}
	torrent, peers, err := s.config.Node.FetchInfo(ctx, quest)
	chans.Offer(s.results, searchResult{torrent: torrent, peers: peers, err: err})
}

// listenOnce listens for the metainfo on the first channel that a tracker names.
func (s *metainfoSearch) listenOnce(ctx context.Context, channel announce.Channel) {
	s.listening.Do(func() {
		s.workers.Go(func() {
			if torrent, err := oneway.Overhear(ctx, s.config.Sky, channel, s.hash); err == nil {
				chans.Offer(s.results, searchResult{torrent: torrent})
			}
		})
	})
}

func (s *metainfoSearch) knownPeers() []netip.AddrPort {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.peers)
}

// addPeers remembers peers. When there are too many, it forgets the oldest.
func (s *metainfoSearch) addPeers(peers []netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, peer := range peers {
		if !slices.Contains(s.peers, peer) {
			newest := s.peers[max(0, len(s.peers)-maxUndialled):]
			s.peers = append(slices.Clip(newest), peer) // clipped, since the array may be the config's
		}
	}
	chans.Offer(s.newPeers, struct{}{})
}
