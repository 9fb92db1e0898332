package swarm

import (
	"errors"
	"net"
	"sync/atomic"

	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// A handshake is the protocol's name, 8 bytes of flags, the info hash and the
// peer ID.
const (
	infoHashAt   = len(pp.Protocol) + 8
	peerIDAt     = infoHashAt + 20
	handshakeLen = peerIDAt + 20
	lastFlagsAt  = infoHashAt - 1
	// The library raises this flag to offer a hybrid torrent's v2 swarm, but
	// we go by the v1 hash.
	v2Flag  = 0x10
	dhtFlag = 0x01
)

// readHandshake learns which swarm the peer is in, and starts serving it. It
// runs in the first Read so that a slow peer does not hold up Accept.
func (c *conn) readHandshake() error {
	head, err := c.peekHandshake()
	if err != nil {
		if !c.incoming && !isTimeout(err) && !errors.Is(err, net.ErrClosed) {
			c.handshakeRefused()
		}
		return err
	}
	c.swarm = c.node.swarm(torrentfile.Hash(head[infoHashAt:]))
	if c.swarm == nil {
		return errors.New("handshake for a torrent that is not joined")
	}
	c.peerID = [20]byte(head[peerIDAt:])
	c.hasDHT = head[lastFlagsAt]&dhtFlag != 0
	c.holdings.open(c.swarm.meta.NumPieces())
	c.links = make([]atomic.Pointer[Link], len(c.swarm.extensions))
	c.passing = handshakeLen
	if !c.swarm.admit(c) {
		return errors.New("the peer is banned")
	}
	if met := c.swarm.events.Met; met != nil {
		met()
	}
	c.node.spawn(func() {
		defer c.swarm.forget(c)
		c.serve()
	})
	return nil
}

// peekHandshake returns the peer's handshake, decrypted if need be, and leaves it for the library to read.
func (c *conn) peekHandshake() ([]byte, error) {
	if !c.incoming { // nothing may be read until we know whether the connection is encrypted
		select {
		case <-c.handshakeReady:
			if c.refusal != nil {
				return nil, net.ErrClosed
			}
			return c.in.Peek(handshakeLen)
		case <-c.closed:
			return nil, net.ErrClosed
		}
	}
	head, err := c.in.Peek(len(pp.Protocol))
	if err != nil {
		return nil, err
	}
	switch {
	case string(head) != pp.Protocol:
		err = c.decrypt()
	case c.node.requiresEncryption():
		err = errPlain
	}
	if err != nil {
		return nil, err
	}
	return c.in.Peek(handshakeLen)
}

// prepareHandshake corrects the flags of our handshake before it is sent. If we dialled, it also begins any encryption.
func (c *conn) prepareHandshake(handshake []byte) error {
	hash := torrentfile.Hash(handshake[infoHashAt:])
	s := c.node.swarm(hash)
	handshake[lastFlagsAt] &^= v2Flag
	if s != nil && s.usesDHT() {
		handshake[lastFlagsAt] |= dhtFlag
	}
	if c.incoming {
		return nil
	}
	defer close(c.handshakeReady)
	if s != nil && s.dropped(c) {
		c.refusal = errDropped
		return c.refusal
	}
	c.dialled = hash
	if c.node.encrypts(c.RemoteAddr().String()) {
		c.refusal = c.encrypt()
		if c.refusal != nil {
			c.handshakeRefused()
		}
	}
	return c.refusal
}

// admit adds a connection to the swarm, unless its peer is banned.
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
