package swarm

import (
	"bufio"
	"errors"
	"io"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/anacrolix/torrent/mse"
	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// A handshake is the protocol's name, 8 bytes of flags, the info hash and the
// peer ID.
const (
	infoHashAt   = len(pp.Protocol) + 8
	peerIDAt     = infoHashAt + 20
	handshakeLen = peerIDAt + 20
	// The library raises this flag to offer a hybrid torrent's v2 swarm, but
	// we go by the v1 hash.
	v2FlagAt = infoHashAt - 1
	v2Flag   = 0x10
)

// readHandshake learns which swarm the peer is in, and starts serving it. It
// runs in the first Read so that a slow peer does not hold up Accept.
func (c *conn) readHandshake() error {
	head, err := c.in.Peek(len(pp.Protocol))
	if err != nil {
		return err
	}
	if c.incoming && string(head) != pp.Protocol {
		if err := c.decrypt(); err != nil {
			return err
		}
	}
	if head, err = c.in.Peek(handshakeLen); err != nil {
		return err
	}
	if c.swarm = c.node.swarm(torrentfile.Hash(head[infoHashAt:])); c.swarm == nil {
		return errors.New("handshake for a torrent that is not joined")
	}
	c.peerID = [20]byte(head[peerIDAt:])
	c.ledger.open(c.swarm.meta.NumPieces())
	c.links, c.passing = make([]atomic.Pointer[Link], len(c.swarm.extensions)), handshakeLen
	if !c.swarm.admit(c) {
		return errors.New("the peer is banned")
	}
	c.node.spawn(func() {
		defer c.swarm.forget(c)
		c.serve(c.swarm)
	})
	return nil
}

func (s *Swarm) admit(c *conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.banned[c.peerID] {
		s.conns[c] = true
	}
	return s.conns[c]
}

func (s *Swarm) forget(c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
}

// decrypt answers a peer that dialled in with message stream encryption.
func (c *conn) decrypt() error {
	raw := struct {
		io.Reader
		io.Writer
	}{c.in, c.Conn}
	plain, _, err := mse.ReceiveHandshake(c.node.ctx, raw, c.node.secretKeys, mse.DefaultCryptoSelector)
	if err != nil {
		return err
	}
	c.in = bufio.NewReader(plain)
	c.sendMu.Lock()
	defer c.sendMu.Unlock()
	c.out = plain
	return nil
}

// secretKeys yields the info hashes that an encrypting peer may have used.
func (n *Node) secretKeys(yield func([]byte) bool) {
	n.mu.Lock()
	hashes := slices.Collect(maps.Keys(n.swarms))
	n.mu.Unlock()
	for _, h := range hashes {
		if !yield(h[:]) {
			return
		}
	}
}
