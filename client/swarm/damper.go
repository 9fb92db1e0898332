package swarm

import (
	"encoding/binary"
	"sync"
	"time"

	pp "github.com/anacrolix/torrent/peer_protocol"
)

// damper keeps a block from being asked of a second peer while the first is likely to send it. With
// few pieces wanted, the library's idle peers take over one another's requests so eagerly that
// half as much again comes twice. A nil damper lets everything pass.
type damper struct {
	hold time.Duration

	mu     sync.Mutex
	errand map[block]*errand
}

// errand is a request that has gone out on one connection. Its heir is where the library has since tried to send it.
type errand struct {
	conn, heir *conn
	timer      *time.Timer
}

// Damp gives a peer some time for a block before another is asked for it. Call it before any piece is wanted.
func (s *Swarm) Damp(hold time.Duration) {
	s.damper.Store(&damper{hold: hold, errand: map[block]*errand{}})
}

// passes reports whether a request or a cancel is to be sent now.
func (d *damper) passes(c *conn, kind pp.MessageType, b block) bool {
	if d == nil {
		return true
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	e := d.errand[b]
	switch {
	case e == nil && kind == pp.Request:
		d.start(c, b)
	case e == nil:
	case kind == pp.Request:
		e.heir = c
	case e.heir == c:
		e.heir = nil
	}
	return e == nil
}

func (d *damper) start(c *conn, b block) {
	e := &errand{conn: c}
	d.errand[b], e.timer = e, time.AfterFunc(d.hold, func() { d.expire(b, e) })
}

func (d *damper) expire(b block, e *errand) {
	d.mu.Lock()
	heir := e.heir
	if d.errand[b] != e {
		heir = nil
	} else if delete(d.errand, b); heir != nil {
		d.start(heir, b)
	}
	d.mu.Unlock()
	if heir == nil {
		return
	}
	// The library learns by itself of a connection that fails.
	if heir != e.conn {
		go func() { _ = e.conn.send(b.message(pp.Cancel)) }()
	}
	_ = heir.send(b.message(pp.Request))
}

// arrived ends the errand for a block, given its message's header.
func (d *damper) arrived(header []byte) {
	be := binary.BigEndian
	b := block{be.Uint32(header[prefixLen+1:]), be.Uint32(header[prefixLen+5:]), be.Uint32(header) + prefixLen - blockHeaderLen}
	d.mu.Lock()
	defer d.mu.Unlock()
	if e := d.errand[b]; e != nil {
		e.timer.Stop()
		delete(d.errand, b)
	}
}

func (b block) message(kind pp.MessageType) []byte {
	message := append(binary.BigEndian.AppendUint32(nil, requestLen), byte(kind))
	message, _ = binary.Append(message, binary.BigEndian, [...]uint32{b.piece, b.offset, b.length}) // its size is fixed
	return message
}
