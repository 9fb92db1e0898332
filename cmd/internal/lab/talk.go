package lab

import (
	"bufio"
	"encoding/binary"
	"io"
	"regexp"
	"strconv"
	"sync"
)

// Talk is what a proxy saw on the ground. Sizes are of TCP's payload, both ways.
type Talk struct {
	Haves int64 `json:"haves"` // messages, a SatTorrent peer's "I hold everything" among them
	// HaveBytes is those, and all else that SatTorrent peers say in order to do without them.
	HaveBytes    int64 `json:"have_bytes"`
	TrackerBytes int64 `json:"tracker_bytes"` // announces and reports
	PeerBytes    int64 `json:"peer_bytes"`
	// CrossingBytes is the part of PeerBytes that went from one autonomous system to another.
	CrossingBytes int64 `json:"crossing_bytes"`
}

// Talk returns the counts so far, which are zero unless the topology is Proxied.
func (n *Network) Talk() Talk {
	if n.proxy == nil {
		return Talk{}
	}
	n.proxy.talk.mu.Lock()
	defer n.proxy.talk.mu.Unlock()
	return n.proxy.talk.Talk
}

type talkCounter struct {
	mu sync.Mutex
	Talk
}

// A conversation reads one connection. It shares no code with the product that it checks.
type conversation struct {
	*talkCounter
	tracker, crosses bool
	skyNumber        [2]int // what each way's handshake numbered the extension st_sky
}

var skyExtension = regexp.MustCompile(`6:st_skyi(\d+)e`)

// counted is a reader that adds its bytes to a conversation's totals.
type counted struct {
	io.Reader
	*conversation
}

func (c counted) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.tracker {
		c.TrackerBytes += int64(n)
	} else if c.PeerBytes += int64(n); c.crosses {
		c.CrossingBytes += int64(n)
	}
	return n, err
}

// follow reads one way of the connection to its end.
func (c *conversation) follow(way int, stream io.Reader) {
	const handshake, longestLook = 68, 512
	in := bufio.NewReaderSize(counted{stream, c}, proxyBuffer)
	head, err := in.Peek(1)
	if err != nil || c.tracker || head[0] != byte(len("BitTorrent protocol")) {
		_, _ = io.Copy(io.Discard, in)
		return
	}
	for _, err = in.Discard(handshake); err == nil; {
		var length uint32
		err = binary.Read(in, binary.BigEndian, &length)
		if err == nil {
			head, _ = in.Peek(int(min(length, longestLook)))
			c.count(way, head, 4+int64(length))
			_, err = in.Discard(int(length))
		}
	}
}

func (c *conversation) count(way int, message []byte, size int64) {
	const have, extended, whole = 4, 20, 3
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case len(message) < 3:
	case message[0] == have:
		c.Haves++
		c.HaveBytes += size
	case message[0] != extended:
	case message[1] == 0:
		if found := skyExtension.FindSubmatch(message); found != nil {
			c.skyNumber[way], _ = strconv.Atoi(string(found[1]))
		}
	case int(message[1]) == c.skyNumber[1-way]:
		c.HaveBytes += size
		if message[2] == whole {
			c.Haves++
		}
	}
}
