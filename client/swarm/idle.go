package swarm

import (
	"errors"
	"os"
	"time"
)

// The library reads on a goroutine of its own, which waits in Read. To hand it
// haves that did not come from the peer, that wait is cut short with a deadline.
// The ledger's lock guards the deadline and the two flags.

// SetReadDeadline remembers the library's deadline, to restore it after an interruption.
func (c *conn) SetReadDeadline(t time.Time) error {
	c.ledger.mu.Lock()
	defer c.ledger.mu.Unlock()
	c.deadline = t
	return c.Conn.SetReadDeadline(t)
}

// interrupt ends a wait in idle. The caller holds the ledger's lock.
func (c *conn) interrupt() {
	if c.idling && !c.interrupted {
		c.interrupted = true
		_ = c.Conn.SetReadDeadline(time.Unix(1, 0)) // if it is closed, the wait is over anyway
	}
}

// idle waits between two messages. It returns haves for the library, or nothing
// if the peer's next message has begun or the wait should be tried again.
func (c *conn) idle() (haves []byte, begun bool, err error) {
	l := &c.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.untold) == 0 {
		c.idling = true
		l.mu.Unlock()
		_, err = c.in.Peek(1)
		l.mu.Lock()
		begun = err == nil
		c.idling = false
	}
	if c.interrupted {
		c.interrupted = false
		if err == nil || isTimeout(err) {
			err = c.Conn.SetReadDeadline(c.deadline)
		}
	}
	haves = l.untold
	l.untold = nil
	return haves, begun, err
}

// isTimeout also knows uTP's own error for it.
func isTimeout(err error) bool {
	var timeout interface{ Timeout() bool }
	return errors.Is(err, os.ErrDeadlineExceeded) || errors.As(err, &timeout) && timeout.Timeout()
}
