package swarm

// The library reads on a goroutine of its own, which waits in Read for the peer's next message. To hand it haves that
// came from the sky, that wait is cut short with a read deadline in the past.

import (
	"errors"
	"os"
	"time"
)

// SetReadDeadline remembers the library's deadline, to restore it after an interruption.
func (c *conn) SetReadDeadline(t time.Time) error {
	c.holdings.mu.Lock()
	defer c.holdings.mu.Unlock()
	c.deadline = t
	return c.Conn.SetReadDeadline(t)
}

// interruptLocked ends a wait in idle. The caller holds c.holdings.mu.
func (c *conn) interruptLocked() {
	if c.idling && !c.interrupted {
		c.interrupted = true
		_ = c.Conn.SetReadDeadline(time.Unix(1, 0)) // if it is closed, the wait is over anyway
	}
}

// idle waits between two messages, until there are haves for the library or the peer's next message has begun. It may
// also return with neither, and should then be called again.
func (c *conn) idle() (haves []byte, begun bool, err error) {
	h := &c.holdings
	h.mu.Lock()
	wait := len(h.untold) == 0
	c.idling = wait
	h.mu.Unlock()

	if wait {
		_, err = c.in.Peek(1)
		begun = err == nil
	}

	h.mu.Lock()
	defer h.mu.Unlock()
	c.idling = false
	if c.interrupted {
		c.interrupted = false
		if err == nil || isTimeout(err) {
			err = c.Conn.SetReadDeadline(c.deadline)
		}
	}
	haves = h.untold
	h.untold = nil
	return haves, begun, err
}

// isTimeout reports whether a deadline has passed. uTP has an error of its own for that.
func isTimeout(err error) bool {
	var timeout interface{ Timeout() bool }
	return errors.Is(err, os.ErrDeadlineExceeded) || (errors.As(err, &timeout) && timeout.Timeout())
}
