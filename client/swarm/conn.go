package swarm

import (
	"bufio"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const prefixLen = 4 // the length before every message

// conn stands between the library and a peer. The library would serve requests
// in random order and hold them all in memory, so that every piece finishes
// late. conn takes requests out of the stream and serves them in order. It also
// carries our own extensions, away from the library's lock, and withholds haves.
type conn struct {
	net.Conn
	node           *Node
	incoming       bool
	requests       *queue
	closed         chan struct{}
	once           sync.Once
	hashes         chan string // answers to our hash requests
	client         atomic.Pointer[string]
	received, sent atomic.Int64

	// Our own handshake sets these, if we dialled, before greeting is closed.
	dialled  torrentfile.Hash
	refusal  error
	greeting chan struct{}

	// The peer's handshake sets these.
	swarm     *Swarm
	peerID    [20]byte
	encrypted bool
	hasDHT    bool
	links     []atomic.Pointer[Link] // by extension; nil where the peer does not speak it

	ledger              ledger
	deadline            time.Time
	idling, interrupted bool

	near       atomic.Bool
	introduced chan struct{} // closed once our extended handshake has gone out

	// Only Read uses these.
	in       *bufio.Reader
	message  []byte
	arriving []byte    // the header of the block that is being passed on, for the damper
	passing  int       // bytes at the head of in that go to the library
	handing  []byte    // bytes that go to the library ahead of those
	lastPass time.Time // when the library last got a message
	pinged   bool      // the peer's DHT node

	// Only Write uses these.
	partial []byte // the start of a message whose end is yet to be written
	greeted bool   // our handshake has gone out
	spoken  bool   // and so have the messages that follow it

	sendMu   sync.Mutex // held for whole messages
	out      io.Writer
	lastSend time.Time
}

func newConn(n *Node, raw net.Conn, incoming bool) *conn {
	limitUnsent(raw)
	return &conn{
		Conn:       raw,
		node:       n,
		incoming:   incoming,
		requests:   newQueue(),
		closed:     make(chan struct{}),
		hashes:     make(chan string, 1),
		greeting:   make(chan struct{}),
		introduced: make(chan struct{}),
		in:         bufio.NewReader(raw),
		out:        raw,
	}
}

// addr returns the peer's address.
func (c *conn) addr() netip.AddrPort {
	addr, _ := netip.ParseAddrPort(c.RemoteAddr().String())
	return unmapped(addr)
}

func (c *conn) Close() (err error) {
	c.once.Do(func() {
		close(c.closed)
		err = c.Conn.Close()
	})
	return err
}
