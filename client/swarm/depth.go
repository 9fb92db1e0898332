package swarm

import (
	"math"
	"time"

	"github.com/anacrolix/torrent"
	pp "github.com/anacrolix/torrent/peer_protocol"
)

const (
	// The depth is how many requests a peer may have pending. A peer names its own limit as "reqq" (BEP 10).
	minDepth    = 4
	defaultReqq = 250 // BEP 10's figure for a peer that names none
	// A batch lasts minBatch, or batchTrips round trips if that is longer, so
	// that the idle round trip between two batches costs little.
	minBatch   = 500 * time.Millisecond
	batchTrips = 4
	// rateMemory is how much waiting it takes to forget a peer's old rate.
	rateMemory = time.Second
)

// depthMeter sizes the batches of requests to one peer. The library sends a batch, waits for all of it, and doubles
// the next. Left alone, it soon asks a slow seed for many pieces, which cannot be taken back once promised.
type depthMeter struct {
	reqq    int           // the peer's own limit
	pending int           // requests that have not been answered
	since   time.Time     // when the last block came, or the batch began
	opening bool          // no block of this batch has come yet
	latency time.Duration // the least wait for a batch's first block

	// Decaying sums. Only time with requests pending counts.
	blocks, seconds float64
}

func (m *depthMeter) sent(now time.Time) {
	if m.pending == 0 {
		m.since = now
		m.opening = true
	}
	m.pending++
}

func (m *depthMeter) received(now time.Time) {
	wait := now.Sub(m.since)
	if m.opening && (m.latency == 0 || wait < m.latency) {
		m.latency = wait
	}
	m.since = now
	m.opening = false
	keep := math.Exp(-wait.Seconds() / rateMemory.Seconds())
	m.blocks = m.blocks*keep + 1
	m.seconds = m.seconds*keep + wait.Seconds()
}

// depth returns how many blocks the peer can send in the time of one batch.
func (m *depthMeter) depth() int {
	depth := float64(minDepth)
	if m.seconds > 0 {
		depth = max(depth, m.blocks/m.seconds*max(minBatch, batchTrips*m.latency).Seconds())
	}
	return int(min(depth, float64(m.reqq)))
}

// adaptDepth keeps each peer's PeerMaxRequests at the depth that its meter gives. All these callbacks run under the
// library's lock, which guards the meters too.
func adaptDepth(cb *torrent.Callbacks) {
	meters := make(map[*torrent.Peer]*depthMeter)
	cb.PeerConnAdded = append(cb.PeerConnAdded, func(pc *torrent.PeerConn) {
		meters[&pc.Peer] = &depthMeter{reqq: defaultReqq}
		pc.PeerMaxRequests = minDepth
	})
	cb.PeerClosed = append(cb.PeerClosed, func(p *torrent.Peer) { delete(meters, p) })
	onExtendedHandshake(cb, func(pc *torrent.PeerConn, m *pp.ExtendedHandshakeMessage) {
		if meter := meters[&pc.Peer]; meter != nil {
			if m.Reqq > 0 {
				meter.reqq = min(m.Reqq, maxQueued)
			}
			// The library copies this to PeerMaxRequests when we return.
			m.Reqq = meter.depth()
		}
	})
	cb.SentRequest = append(cb.SentRequest, func(e torrent.PeerRequestEvent) {
		if meter := meters[e.Peer]; meter != nil {
			meter.sent(time.Now())
		}
	})
	cb.DeletedRequest = append(cb.DeletedRequest, func(e torrent.PeerRequestEvent) {
		if meter := meters[e.Peer]; meter != nil {
			meter.pending--
		}
	})
	cb.ReceivedRequested = append(cb.ReceivedRequested, func(e torrent.PeerMessageEvent) {
		pc, ok := e.Peer.TryAsPeerConn()
		if meter := meters[e.Peer]; ok && meter != nil {
			meter.received(time.Now())
			pc.PeerMaxRequests = meter.depth()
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
