package swarm

import (
	"errors"
	"net/netip"
)

var errDropped = errors.New("the peer was dropped")

// DropPeers ends every connection. The library cannot be made to forget the peers that it has yet to dial, so from then
// on a dialled peer gets our handshake only if it has been added again.
func (s *Swarm) DropPeers() {
	s.mu.Lock()
	s.added = map[netip.AddrPort]bool{}
	s.mu.Unlock()
	for _, c := range s.connections() {
		c.Close()
	}
}

func (s *Swarm) noteAdded(addrs []netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.added != nil {
		for _, a := range addrs {
			s.added[unmapped(a)] = true
		}
	}
}

// dropped reports whether a connection that we dialled is to a peer from before DropPeers.
func (s *Swarm) dropped(c *conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.added != nil && !s.added[c.addr()]
}

func unmapped(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
