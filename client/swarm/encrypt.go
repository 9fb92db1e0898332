package swarm

import (
	"bufio"
	"errors"
	"io"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/anacrolix/torrent/mse"

	"github.com/sattorrent/sattorrent/internal/choice"
)

// Encryption is when connections use message stream encryption. It hides the
// protocol from a casual look, and proves nothing about the peer.
type Encryption int

// The policies. Under the first two, a peer that hangs up is dialled again the other way.
const (
	Tolerated Encryption = iota
	Preferred
	Required
)

// Flag returns a flag that sets e.
func (e *Encryption) Flag() choice.Flag[Encryption] {
	return choice.Of(e, "tolerated", "preferred", "required")
}

const (
	maxContrary = 4096
	redialDelay = 250 * time.Millisecond
)

var errPlain = errors.New("the peer does not encrypt")

// SetEncryption sets the policy for new connections.
func (n *Node) SetEncryption(e Encryption) { n.encryption.Store(int32(e)) }

func (n *Node) requires() bool { return Encryption(n.encryption.Load()) == Required }

func (n *Node) methods() mse.CryptoMethod {
	if Encryption(n.encryption.Load()) == Tolerated {
		return mse.AllSupportedCrypto
	}
	return mse.CryptoMethodRC4
}

// encrypts reports whether an address is to be dialled with encryption.
func (n *Node) encrypts(addr string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.requires() || (Encryption(n.encryption.Load()) == Preferred) != n.contrary[addr]
}

// rebuffed notes that a peer hung up on our handshake, and after the first way dials it again.
func (c *conn) rebuffed() {
	n := c.node
	addr := c.RemoteAddr().String()
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.contrary[addr] || n.requires() {
		delete(n.contrary, addr)
		return
	}
	if len(n.contrary) >= maxContrary {
		clear(n.contrary)
	}
	if peer, err := netip.ParseAddrPort(addr); err == nil && n.swarms[c.dialled] != nil {
		s := n.swarms[c.dialled]
		n.contrary[addr] = true
		time.AfterFunc(redialDelay, func() { s.AddPeers([]netip.AddrPort{peer}) })
	}
}

// stream is the two halves of a connection.
type stream struct {
	io.Reader
	io.Writer
}

// encrypt begins a connection that we dialled.
func (c *conn) encrypt() error {
	plain, _, err := mse.InitiateHandshakeContext(c.node.ctx, stream{c.in, c.Conn}, c.dialled[:], nil, c.node.methods())
	if err == nil {
		c.switchTo(plain)
	}
	return err
}

// decrypt answers a peer that dialled in with encryption.
func (c *conn) decrypt() error {
	plain, _, err := mse.ReceiveHandshake(c.node.ctx, stream{c.in, c.Conn}, c.node.secretKeys, func(offered mse.CryptoMethod) mse.CryptoMethod {
		if c.node.requires() || offered&c.node.methods() == mse.CryptoMethodRC4 {
			return mse.CryptoMethodRC4
		}
		return mse.CryptoMethodPlaintext
	})
	if err == nil {
		c.switchTo(plain)
	}
	return err
}

func (c *conn) switchTo(plain io.ReadWriter) {
	c.in = bufio.NewReader(plain)
	c.encrypted = true
	c.sendMu.Lock()
	defer c.sendMu.Unlock()
	c.out = plain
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
