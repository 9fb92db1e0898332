// Package seed is the BitTorrent peer that a publishing tracker runs beside itself. It reads the published files,
// fetches those that the host lacks, and serves them to sites. Give the result of New to tracker/origin.
//
// source.go serves data that is on disk already, and download.go serves data that must be fetched.
package seed

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// Seed serves many torrents on one port. It implements the Seed interface of tracker/origin.
type Seed struct {
	config swarm.Config

	opening sync.Mutex  // lets one caller at a time open or close the port
	node    *swarm.Node // nil until Listen has succeeded, and never changed after that
}

// New returns a seed that opens its port with the first publication. With a zero configuration it takes any free
// port on all the host's addresses, and stays off the DHT.
func New(c swarm.Config) *Seed {
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	return &Seed{config: c}
}

// Listen opens the port, unless it is open already.
func (s *Seed) Listen() (port uint16, peerID [20]byte, err error) {
	s.opening.Lock()
	defer s.opening.Unlock()
	if s.node == nil {
		node, err := swarm.Listen(s.config)
		if err != nil {
			return 0, peerID, fmt.Errorf("starting the seed: %w", err)
		}
		s.node = node
	}
	return uint16(s.node.Port()), s.node.PeerID(), nil
}

// FetchInfo gets a torrent's metainfo from the given peers. Listen must have succeeded.
func (s *Seed) FetchInfo(
	ctx context.Context, hash torrentfile.Hash, peers func() []netip.AddrPort,
) (*torrentfile.Torrent, error) {
	// Until its metainfo says otherwise, the torrent may be private.
	t, _, err := s.node.FetchInfo(ctx, swarm.Quest{Hash: hash, Private: true, Peers: peers})
	return t, err
}

// Close frees the port.
func (s *Seed) Close() error {
	s.opening.Lock()
	defer s.opening.Unlock()
	if s.node == nil {
		return nil
	}
	return s.node.Close()
}
