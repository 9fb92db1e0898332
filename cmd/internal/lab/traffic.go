package lab

import (
	"bufio"
	"encoding/binary"
	"io"
	"regexp"
	"strconv"
	"sync"
)

// Traffic is what a proxy saw on the ground. Sizes are of TCP's payload, both ways.
type Traffic struct {
	// Haves counts "have" messages, and the message with which a SatTorrent peer says that it holds everything.
	Haves int64 `json:"haves"`
	// HaveBytes is the size of those, and of every other message that SatTorrent peers send in order to avoid them.
	HaveBytes    int64 `json:"have_bytes"`
	TrackerBytes int64 `json:"tracker_bytes"` // announces and reports
	PeerBytes    int64 `json:"peer_bytes"`
	// CrossingBytes is the part of PeerBytes that went from one autonomous system to another.
	CrossingBytes int64 `json:"crossing_bytes"`
}

// Traffic returns the counts so far, which are zero unless the topology is Proxied.
func (n *Network) Traffic() Traffic {
	if n.proxy == nil {
		return Traffic{}
	}
	n.proxy.traffic.mu.Lock()
	defer n.proxy.traffic.mu.Unlock()
	return n.proxy.traffic.Traffic
}

type trafficCounter struct {
	mu sync.Mutex
	Traffic
}

// A connectionCounter parses one connection, and adds it to the totals. It shares no code with the product that it
// checks. The connection's two directions are called way 0 and way 1.
type connectionCounter struct {
	*trafficCounter
	tracker   bool   // it goes to the tracker
	crosses   bool   // it joins two autonomous systems
	skyNumber [2]int // the number that each way's handshake gave to the extension st_sky
}

var skyExtension = regexp.MustCompile(`6:st_skyi(\d+)e`)

// countingReader adds the bytes that are read through it to the totals.
type countingReader struct {
	io.Reader
	*connectionCounter
}

func (c countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.tracker {
		c.TrackerBytes += int64(n)
		return n, err
	}
	c.PeerBytes += int64(n)
	if c.crosses {
		c.CrossingBytes += int64(n)
	}
	return n, err
}

// follow reads one way of the connection to its end. If it is plain BitTorrent, its messages are counted too.
func (c *connectionCounter) follow(way int, stream io.Reader) {
	const handshakeSize = 68
	const longestPeek = 512 // the most of a message that is looked at
	in := bufio.NewReaderSize(countingReader{stream, c}, proxyBuffer)
	first, err := in.Peek(1)
	if err != nil || c.tracker || first[0] != byte(len("BitTorrent protocol")) {
		_, _ = io.Copy(io.Discard, in)
		return
	}

	if _, err := in.Discard(handshakeSize); err != nil {
		return
	}
	for {
		var length uint32
		if err := binary.Read(in, binary.BigEndian, &length); err != nil {
			return
		}
		head, _ := in.Peek(int(min(length, longestPeek)))
		c.count(way, head, 4+int64(length))
		if _, err := in.Discard(int(length)); err != nil {
			return
		}
	}
}

// count adds one message to the totals. It is given the start of the message, and its size on the wire.
func (c *connectionCounter) count(way int, message []byte, size int64) {
	const (
		have     = 4  // the message type (BEP 3)
		extended = 20 // the message type (BEP 10)
		whole    = 3  // the st_sky message "I hold everything"
	)
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case len(message) < 3:
	case message[0] == have:
		c.Haves++
		c.HaveBytes += size
	case message[0] != extended:
	case message[1] == 0: // the extension handshake
		if found := skyExtension.FindSubmatch(message); found != nil {
			c.skyNumber[way], _ = strconv.Atoi(string(found[1]))
		}
	case int(message[1]) == c.skyNumber[1-way]: // A sender uses the number that the other end chose.
		c.HaveBytes += size
		if message[2] == whole {
			c.Haves++
		}
	}
}
