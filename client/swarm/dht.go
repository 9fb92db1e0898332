package swarm

import (
	"context"
	"net"
	"time"

	"github.com/anacrolix/dht/v2"
	"github.com/anacrolix/torrent"
)

const (
	// A lookup is cut off after dhtLookup. The next comes sooner while the
	// swarm has no peers.
	dhtLookup   = 2 * time.Minute
	dhtRetry    = time.Minute
	dhtInterval = 10 * time.Minute
)

// dhtServer starts the DHT on first use, so that a node with only private
// torrents never touches it.
func (n *Node) dhtServer() (*dht.Server, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := n.ctx.Err(); err != nil {
		return nil, err
	}
	if n.dht == nil {
		server, err := n.client.NewAnacrolixDhtServer(borrowed{n.sockets.utp})
		if err != nil {
			return nil, err
		}
		n.dht = server
	}
	return n.dht, nil
}

// borrowed keeps the DHT from closing the socket that it shares with uTP.
type borrowed struct{ net.PacketConn }

func (borrowed) Close() error { return nil }

// announceToDHT finds peers, and lets them find us, until the node closes.
func (s *Swarm) announceToDHT() {
	for {
		if err := s.lookUp(); err != nil {
			s.node.log.Debug("DHT announce failed", "torrent", s.meta.Name, "err", err)
		}
		wait := dhtInterval
		if s.Peers() == 0 {
			wait = dhtRetry
		}
		select {
		case <-s.ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

func (s *Swarm) lookUp() error {
	server, err := s.node.dhtServer()
	if err != nil {
		return err
	}
	done, stop, err := s.torrent.AnnounceToDht(torrent.AnacrolixDhtServerWrapper{Server: server})
	if err != nil {
		return err
	}
	defer stop()
	ctx, cancel := context.WithTimeout(s.ctx, dhtLookup)
	defer cancel()
	select {
	case <-done:
	case <-ctx.Done():
	}
	return nil
}
