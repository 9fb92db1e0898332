package exchange

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// maxOutbox bounds the messages that wait for a peer that is not reading.
const maxOutbox = 4096

// peer is one neighbour. The exchange's lock guards it.
type peer struct {
	x    *Exchange
	link *swarm.Link
	addr netip.Addr

	// These are for fetching from it.
	pieces       bitfield.Bitfield // as of the last Steer
	seed         bool
	offers       map[generation.Key]int // its rank in each generation that it has not finished
	requests     map[uint64]*request
	window       window
	roundTrip    time.Duration // the least wait for an answer
	watched      bool          // we have asked it to tell us its ranks
	lastUseful   time.Time     // when it last gave something new, or was first watched
	useless      int           // combinations since then
	snubbedUntil time.Time

	// These are for serving it.
	watching bool          // it has asked us to tell it our ranks
	starts   []*start      // its requests
	asked    chan struct{} // has a value when a request may be waiting

	outbox [][]byte
	posted chan struct{} // has a value when the outbox may have a message
}

// Open starts trading with a peer.
func (x *Exchange) Open(link *swarm.Link) swarm.Session {
	p := &peer{
		x:        x,
		link:     link,
		addr:     link.Addr(),
		offers:   map[generation.Key]int{},
		requests: map[uint64]*request{},
		window:   window{least: leastPeerWindow},
		posted:   make(chan struct{}, 1),
		asked:    make(chan struct{}, 1),
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	x.peers = append(x.peers, p)
	return p
}

// Run sends our messages and serves the peer's requests, until the link closes. It does each on
// a goroutine of its own, so that a wait for the upload limit holds up no request of ours.
func (p *peer) Run() {
	var server sync.WaitGroup
	server.Go(p.serve)
	for p.await(p.posted) {
		p.x.mu.Lock()
		messages := p.outbox
		p.outbox = nil
		p.x.mu.Unlock()
		_ = p.link.Send(messages...) // the connection's reader meets the same fault, and closes it
	}
	server.Wait()
	p.x.removePeer(p)
}

// removePeer forgets a peer that has gone, so that others are asked for what it owed.
func (x *Exchange) removePeer(p *peer) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.peers = slices.DeleteFunc(x.peers, func(other *peer) bool { return other == p })
	for _, t := range x.tasks {
		delete(t.sources, p)
	}
	for _, r := range p.requests {
		x.retireLocked(r)
	}
}

// await waits for a signal, and reports false once the link is closed.
func (p *peer) await(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	case <-p.link.Closed():
		return false
	}
}

// postLocked queues a message for Run to send.
func (p *peer) postLocked(message []byte) {
	if len(p.outbox) < maxOutbox {
		p.outbox = append(p.outbox, message)
		chans.Offer(p.posted, struct{}{})
	}
}

// Receive handles a message from the peer. Kinds of a later version are skipped.
func (p *peer) Receive(message []byte) error {
	now := time.Now()
	c := cursor.New(message)
	kind := c.Byte()
	if kind == kindSeeded || kind == kindRecoded {
		return p.receiveCombination(now, kind, &c)
	}

	p.x.mu.Lock()
	err := p.receiveControlLocked(now, kind, &c)
	p.x.mu.Unlock()
	if kind == kindEnd || kind == kindOffer { // these lead to new requests
		p.x.sendProbes(now)
	}
	return err
}

// receiveControlLocked handles a message that is not a combination.
func (p *peer) receiveControlLocked(now time.Time, kind byte, c *cursor.Cursor) error {
	switch kind {
	case kindStart:
		return p.receiveStartLocked(now, c)
	case kindStop:
		id := c.Uint64()
		p.starts = slices.DeleteFunc(p.starts, func(s *start) bool { return s.id == id })
	case kindEnd:
		id := c.Uint64()
		rank := c.Int(generation.MaxSymbols)
		p.receiveEndLocked(now, id, rank)
	case kindWatch:
		p.watching = c.Byte() == 1
		if p.watching && len(p.x.offered) > 0 {
			p.postLocked(offerMessage(p.x.offered))
		}
	case kindOffer:
		return p.receiveOfferLocked(now, c)
	}
	return c.Err()
}
