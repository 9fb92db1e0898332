package swarm

import (
	"math"
	"time"

	"github.com/anacrolix/torrent"
	pp "github.com/anacrolix/torrent/peer_protocol"
)

const (
	minDepth    = 4
	defaultReqq = 250 // BEP 10's figure for a peer that names no limit
	// A batch lasts minBatch, or batchTrips round trips if that is longer, so
	// that the idle round trip between two batches costs little.
	minBatch   = 500 * time.Millisecond
	batchTrips = 4
	// rateMemory is how much waiting it takes to forget a peer's old rate.
	rateMemory = time.Second
)

// gauge sizes the batches of requests to one peer. The library sends a batch,
// waits for all of it, and doubles the next. Left alone, it soon hoards a slow
// seed's pieces, which cannot be taken back when the sky promises them.
type gauge struct {
	reqq    int
	pending int
	since   time.Time     // the last block, or the start of the batch
	opening bool          // no block of this batch has come yet
	latency time.Duration // the least wait for a batch's first block

	// Decaying sums. Only time with requests pending counts.
	blocks, seconds float64
}

func (g *gauge) sent(now time.Time) {
	if g.pending == 0 {
		g.since = now
		g.opening = true
	}
	g.pending++
}

func (g *gauge) received(now time.Time) {
	wait := now.Sub(g.since)
	if g.opening && (g.latency == 0 || wait < g.latency) {
		g.latency = wait
	}
	g.since = now
	g.opening = false
	keep := math.Exp(-wait.Seconds() / rateMemory.Seconds())
	g.blocks = g.blocks*keep + 1
	g.seconds = g.seconds*keep + wait.Seconds()
}

func (g *gauge) depth() int {
	depth := float64(minDepth)
	if g.seconds > 0 {
		depth = max(depth, g.blocks/g.seconds*max(minBatch, batchTrips*g.latency).Seconds())
	}
	return int(min(depth, float64(g.reqq)))
}

// adaptDepth keeps each peer's PeerMaxRequests at its gauge's depth. All these
// callbacks run under the library's lock, which guards the gauges too.
func adaptDepth(cb *torrent.Callbacks) {
	gauges := make(map[*torrent.Peer]*gauge)
	cb.PeerConnAdded = append(cb.PeerConnAdded, func(pc *torrent.PeerConn) {
		gauges[&pc.Peer] = &gauge{reqq: defaultReqq}
		pc.PeerMaxRequests = minDepth
	})
	cb.PeerClosed = append(cb.PeerClosed, func(p *torrent.Peer) { delete(gauges, p) })
	onExtendedHandshake(cb, func(pc *torrent.PeerConn, m *pp.ExtendedHandshakeMessage) {
		if g := gauges[&pc.Peer]; g != nil {
			if m.Reqq > 0 {
				g.reqq = min(m.Reqq, maxQueued)
			}
			// The library copies this to PeerMaxRequests when we return.
			m.Reqq = g.depth()
		}
	})
	cb.SentRequest = append(cb.SentRequest, func(e torrent.PeerRequestEvent) {
		if g := gauges[e.Peer]; g != nil {
			g.sent(time.Now())
		}
	})
	cb.DeletedRequest = append(cb.DeletedRequest, func(e torrent.PeerRequestEvent) {
		if g := gauges[e.Peer]; g != nil {
			g.pending--
		}
	})
	cb.ReceivedRequested = append(cb.ReceivedRequested, func(e torrent.PeerMessageEvent) {
		pc, ok := e.Peer.TryAsPeerConn()
		if g := gauges[e.Peer]; ok && g != nil {
			g.received(time.Now())
			pc.PeerMaxRequests = g.depth()
		}
	})
}

// onExtendedHandshake adds to a hook that has room for only one function.
func onExtendedHandshake(cb *torrent.Callbacks, f func(*torrent.PeerConn, *pp.ExtendedHandshakeMessage)) {
	earlier := cb.ReadExtendedHandshake
	cb.ReadExtendedHandshake = func(pc *torrent.PeerConn, m *pp.ExtendedHandshakeMessage) {
		if earlier != nil {
			earlier(pc, m)
		}
		f(pc, m)
	}
}
