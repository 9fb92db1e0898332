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

	// As a source.
	pieces   bitfield.Bitfield // as of the last Steer
	seed     bool
	offers   map[generation.Key]int
	requests map[uint64]*request
	window   window
	trip     time.Duration // the least wait for an answer
	watched  bool
	useful   time.Time // when it last gave something new, or was first watched
	useless  int       // combinations since then
	snubbed  time.Time // it is not asked before this

	// As an asker.
	watching bool
	starts   []*start

	outbox        [][]byte
	posted, asked chan struct{}
}

// Open starts trading with a peer.
func (x *Exchange) Open(link *swarm.Link) swarm.Session {
	p := &peer{
		x: x, link: link, addr: link.Addr(), offers: map[generation.Key]int{}, requests: map[uint64]*request{},
		window: window{least: leastPeerWindow}, posted: make(chan struct{}, 1), asked: make(chan struct{}, 1),
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	x.peers = append(x.peers, p)
	return p
}

// Run sends our messages and serves the peer's requests, apart so that a wait
// for the upload limit holds up no request of ours.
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

	x := p.x
	x.mu.Lock()
	defer x.mu.Unlock()
	x.peers = slices.DeleteFunc(x.peers, func(other *peer) bool { return other == p })
	for _, t := range x.tasks {
		delete(t.sources, p)
	}
	for _, r := range p.requests {
		x.retire(r)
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

func (p *peer) post(message []byte) {
	if len(p.outbox) < maxOutbox {
		p.outbox = append(p.outbox, message)
		chans.Offer(p.posted, struct{}{})
	}
}

// Receive takes a message. Kinds of a later version are skipped.
func (p *peer) Receive(message []byte) error {
	x := p.x
	now := time.Now()
	c := cursor.New(message)
	x.mu.Lock()
	defer x.mu.Unlock()
	switch kind := c.Byte(); kind {
	case kindStart:
		return p.takeStart(now, &c)
	case kindStop:
		id := c.Uint64()
		p.starts = slices.DeleteFunc(p.starts, func(s *start) bool { return s.id == id })
	case kindSeeded, kindRecoded:
		return p.takeCombination(now, kind, &c)
	case kindEnd:
		p.takeEnd(now, c.Uint64(), c.Int(generation.MaxSymbols))
	case kindWatch:
		p.watching = c.Byte() == 1
		if p.watching && len(x.offered) > 0 {
			p.post(offerMessage(x.offered))
		}
	case kindOffer:
		return p.takeOffer(now, &c)
	}
	return c.Err()
}
