package swarm

import (
	"net/netip"
	"strings"
)

// Peer describes a connection.
type Peer struct {
	Addr                     netip.AddrPort
	Client                   string // the peer's program, as it names itself
	Pieces                   int    // that the peer holds
	Incoming, Encrypted, UTP bool
	Received, Sent           int64 // bytes of payload
}

// PeerList describes the swarm's connections.
func (s *Swarm) PeerList() (peers []Peer) {
	self := s.node.PeerID()
	for _, c := range s.connections() {
		if c.peerID == self { // peer exchange can have us dial ourselves, until the library notices
			continue
		}
		p := Peer{
			Addr:      c.addr(),
			Pieces:    c.holdings.peerPieces().Count(),
			Incoming:  c.incoming,
			Encrypted: c.encrypted,
			UTP:       !strings.HasPrefix(c.RemoteAddr().Network(), "tcp"),
			Received:  c.received.Load(),
			Sent:      c.sent.Load(),
		}
		if client := c.client.Load(); client != nil {
			p.Client = *client
		}
		peers = append(peers, p)
	}
	return peers
}

// Holders returns how many of the connected peers have each piece.
func (s *Swarm) Holders() []int32 {
	holders := make([]int32, s.meta.NumPieces())
	for _, c := range s.connections() {
		for piece := range c.holdings.peerPieces().All() {
			holders[piece]++
		}
	}
	return holders
}
