package swarm

import (
	"sync"
	"time"

	pp "github.com/anacrolix/torrent/peer_protocol"
)

// damper keeps a block from being asked of a second peer while the first is likely to send it. With few pieces wanted,
// the library's idle peers take over one another's requests so eagerly that about 50% more data is downloaded. A nil
// damper lets everything pass.
type damper struct {
	hold time.Duration // how long the first peer has

	mu      sync.Mutex
	pending map[block]*pendingRequest
}

// pendingRequest is a request that has been sent, and not answered.
type pendingRequest struct {
	conn  *conn // on which it was sent
	next  *conn // to which the library has since tried to move it; may be nil
	timer *time.Timer
}

// Damp gives a peer some time for a block before another is asked for it. Call it before any piece is wanted.
func (s *Swarm) Damp(hold time.Duration) {
	s.damper.Store(&damper{hold: hold, pending: map[block]*pendingRequest{}})
}

// passes reports whether a request or a cancel is to be sent now. It holds back both while the block is pending.
func (d *damper) passes(c *conn, kind pp.MessageType, b block) bool {
	if d == nil {
		return true
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	request := d.pending[b]
	if request == nil {
		if kind == pp.Request {
			d.startLocked(c, b)
		}
		return true
	}
	if kind == pp.Request {
		request.next = c
	} else if request.next == c {
		request.next = nil
	}
	return false
}

func (d *damper) startLocked(c *conn, b block) {
	request := &pendingRequest{conn: c}
	request.timer = time.AfterFunc(d.hold, func() { d.expire(b, request) })
	d.pending[b] = request
}

// expire moves a request that is late to the peer that the library wanted, if there is one.
func (d *damper) expire(b block, late *pendingRequest) {
	next := d.passOn(b, late)
	if next == nil {
		return
	}
	// Errors are ignored, since the library learns by itself of a connection that fails.
	if next != late.conn {
		go func() { _ = late.conn.send(b.message(pp.Cancel)) }() // a slow peer must not hold up the new request
	}
	_ = next.send(b.message(pp.Request))
}

// passOn ends a late request, and returns the connection on which the block is now pending, or nil.
func (d *damper) passOn(b block, late *pendingRequest) *conn {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.pending[b] != late {
		return nil // the block has just arrived
	}
	delete(d.pending, b)
	if late.next != nil {
		d.startLocked(late.next, b)
	}
	return late.next
}

// arrived ends the request for a block, given the header of its piece message.
func (d *damper) arrived(header []byte) {
	b := parseBlockHeader(header)
	d.mu.Lock()
	defer d.mu.Unlock()
	if request := d.pending[b]; request != nil {
		request.timer.Stop()
		delete(d.pending, b)
	}
}
