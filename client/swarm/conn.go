package swarm

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	pp "github.com/anacrolix/torrent/peer_protocol"
)

const (
	prefixLen  = 4  // the length before every message
	requestLen = 13 // type, piece, offset and length; a cancel is the same
	// maxMessage is far beyond any honest message.
	maxMessage = 1 << 20
	// reassureEvery is how long requests may be kept from the library before
	// it gets a keep-alive in their place. It hangs up after 150 s of silence,
	// and peers may take 120 s between messages.
	reassureEvery = 10 * time.Second
)

// conn stands between the library and a peer. The library would serve requests
// in random order and hold them all in memory, so that every piece finishes
// late. conn takes requests out of the stream and serves them in order.
type conn struct {
	net.Conn
	node     *Node
	incoming bool
	requests *queue
	closed   chan struct{}
	once     sync.Once

	// Only Read uses these.
	in       *bufio.Reader
	swarm    *Swarm    // nil before the peer's handshake
	passing  int       // bytes at the head of in that go to the library
	zeros    int       // bytes still to hand over of a made-up keep-alive
	lastPass time.Time // when the library last got a message

	// Only Write uses these.
	partial []byte // the start of a message whose end is yet to be written
	greeted bool   // our handshake has gone out

	sendMu   sync.Mutex // held for whole messages
	out      io.Writer
	lastSend time.Time
}

func newConn(n *Node, raw net.Conn, incoming bool) *conn {
	limitUnsent(raw)
	return &conn{
		Conn:     raw,
		node:     n,
		incoming: incoming,
		requests: newQueue(),
		closed:   make(chan struct{}),
		in:       bufio.NewReader(raw),
		out:      raw,
	}
}

func (c *conn) Close() (err error) {
	c.once.Do(func() {
		close(c.closed)
		err = c.Conn.Close()
	})
	return err
}

// Read gives the library the peer's stream, less what conn handles itself.
func (c *conn) Read(p []byte) (int, error) {
	for c.passing == 0 && c.zeros == 0 {
		if err := c.advance(); err != nil {
			return 0, err
		}
	}
	if c.zeros > 0 {
		n := min(len(p), c.zeros)
		clear(p[:n])
		c.zeros -= n
		return n, nil
	}
	n, err := c.in.Read(p[:min(len(p), c.passing)])
	c.passing -= n
	return n, err
}

// advance consumes the next message, or marks it to be passed on.
func (c *conn) advance() error {
	if c.swarm == nil {
		return c.readHandshake()
	}
	head, err := c.in.Peek(prefixLen)
	if err != nil {
		return err
	}
	size := binary.BigEndian.Uint32(head)
	if size > maxMessage {
		return fmt.Errorf("message of %d bytes", size)
	}
	taken := false
	if size > 0 {
		if taken, err = c.take(int(size)); err != nil {
			return err
		}
	}
	switch {
	case !taken:
		c.passing, c.lastPass = prefixLen+int(size), time.Now()
	case time.Since(c.lastPass) > reassureEvery:
		c.zeros, c.lastPass = prefixLen, time.Now()
	}
	return nil
}

// take consumes the next message if the library must not see it.
func (c *conn) take(size int) (bool, error) {
	head, err := c.in.Peek(prefixLen + 1)
	if err != nil {
		return false, err
	}
	switch kind := pp.MessageType(head[prefixLen]); {
	case kind == pp.Request || kind == pp.Cancel:
		if err := c.takeRequest(kind, size); err != nil {
			return false, err
		}
	case !isV2(kind):
		return false, nil
	}
	_, err = c.in.Discard(prefixLen + size)
	return true, err
}

func (c *conn) takeRequest(kind pp.MessageType, size int) error {
	if size != requestLen {
		return errors.New("malformed request")
	}
	msg, err := c.in.Peek(prefixLen + requestLen)
	if err != nil {
		return err
	}
	b := parseBlock(msg[prefixLen+1:])
	if kind == pp.Cancel {
		c.requests.cancel(b)
		return nil
	}
	if !c.swarm.holds(b) {
		return fmt.Errorf("request for %+v, which is not on offer", b)
	}
	return c.requests.push(b)
}

// isV2 picks out BEP 52's messages. A stray one makes the library panic.
func isV2(kind pp.MessageType) bool {
	return kind == pp.HashRequest || kind == pp.Hashes || kind == pp.HashReject
}

// Write sends the library's messages, each one whole so that blocks can go
// between them.
func (c *conn) Write(p []byte) (int, error) {
	c.partial = append(c.partial, p...)
	rest := c.partial
	var whole []byte
	if !c.greeted {
		if len(rest) < handshakeLen {
			return len(p), nil
		}
		rest[v2FlagAt] &^= v2Flag
		whole = append(whole, rest[:handshakeLen]...)
		rest, c.greeted = rest[handshakeLen:], true
	}
	for len(rest) >= prefixLen {
		end := prefixLen + int(binary.BigEndian.Uint32(rest))
		if end > len(rest) {
			break
		}
		// The library's keep-alives are only there to wake its writer.
		if end > prefixLen {
			kind := pp.MessageType(rest[prefixLen])
			if kind == pp.Choke || kind == pp.Unchoke {
				c.requests.setChoked(kind == pp.Choke)
			}
			if !isV2(kind) {
				whole = append(whole, rest[:end]...)
			}
		}
		rest = rest[end:]
	}
	c.partial = append(c.partial[:0], rest...)
	if len(whole) > 0 {
		if err := c.send(whole); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func (c *conn) send(messages []byte) error {
	c.sendMu.Lock()
	defer c.sendMu.Unlock()
	_, err := c.out.Write(messages)
	c.lastSend = time.Now()
	return err
}

// silence returns the time since anything was sent.
func (c *conn) silence() time.Duration {
	c.sendMu.Lock()
	defer c.sendMu.Unlock()
	return time.Since(c.lastSend)
}
