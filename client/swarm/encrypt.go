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
	// maxFallbacks bounds the addresses that are remembered as needing the other kind of handshake.
	maxFallbacks = 4096
	redialDelay  = 250 * time.Millisecond
)

var errPlain = errors.New("the peer does not encrypt")

// SetEncryption sets the policy for new connections.
func (n *Node) SetEncryption(e Encryption) { n.encryption.Store(int32(e)) }

func (n *Node) requiresEncryption() bool { return Encryption(n.encryption.Load()) == Required }

func (n *Node) cryptoMethods() mse.CryptoMethod {
	if Encryption(n.encryption.Load()) == Tolerated {
		return mse.AllSupportedCrypto
	}
	return mse.CryptoMethodRC4
}

// encrypts reports whether an address is to be dialled with encryption.
func (n *Node) encrypts(addr string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	preferred := Encryption(n.encryption.Load()) == Preferred
	if n.encryptionFallback[addr] {
		preferred = !preferred
	}
	return preferred || n.requiresEncryption()
}

// handshakeRefused notes that a peer hung up on our handshake. The first time, it dials the peer again the other way:
// with encryption if there was none, and the reverse.
func (c *conn) handshakeRefused() {
	n := c.node
	addr := c.RemoteAddr().String()
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.encryptionFallback[addr] || n.requiresEncryption() {
		delete(n.encryptionFallback, addr)
		return
	}
	if len(n.encryptionFallback) >= maxFallbacks {
		clear(n.encryptionFallback)
	}
	s := n.swarms[c.dialled]
	if peer, err := netip.ParseAddrPort(addr); err == nil && s != nil {
		n.encryptionFallback[addr] = true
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
	raw := stream{c.in, c.Conn}
	plain, _, err := mse.InitiateHandshakeContext(c.node.ctx, raw, c.dialled[:], nil, c.node.cryptoMethods())
	if err == nil {
		c.switchTo(plain)
	}
	return err
}

// decrypt answers a peer that dialled in with encryption.
func (c *conn) decrypt() error {
	plain, _, err := mse.ReceiveHandshake(c.node.ctx, stream{c.in, c.Conn}, c.node.secretKeys, c.node.chooseMethod)
	if err == nil {
		c.switchTo(plain)
	}
	return err
}

// chooseMethod picks how the data after an encrypted handshake travels. It is plain text where both sides allow that.
func (n *Node) chooseMethod(offered mse.CryptoMethod) mse.CryptoMethod {
	if n.requiresEncryption() || offered&n.cryptoMethods() == mse.CryptoMethodRC4 {
		return mse.CryptoMethodRC4
	}
	return mse.CryptoMethodPlaintext
}

// switchTo makes all further reads and writes go through the cipher.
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
