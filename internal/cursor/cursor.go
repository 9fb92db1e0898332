// Package cursor reads binary fields from untrusted bytes. Once a read has failed, it and all later reads return zero,
// so a parser needs to check Err only once, at its end. Start with New.
package cursor

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed reports a field that is cut short or out of range.
var ErrMalformed = errors.New("a field is cut short or out of range")

// Cursor is a position in a message.
type Cursor struct {
	rest   []byte
	failed bool
}

// New returns a cursor at the start of b.
func New(b []byte) Cursor { return Cursor{rest: b} }

// Bytes returns the next n bytes without copying them. If there are fewer, it fails and returns nil.
func (c *Cursor) Bytes(n int) []byte {
	if n < 0 || n > len(c.rest) {
		c.Fail()
		return nil
	}
	b := c.rest[:n:n]
	c.rest = c.rest[n:]
	return b
}

// Rest returns all that is unread.
func (c *Cursor) Rest() []byte { return c.Bytes(len(c.rest)) }

// More reports whether any bytes are unread. A parser uses it to detect an optional last field.
func (c *Cursor) More() bool { return len(c.rest) > 0 }

// Byte reads one byte.
func (c *Cursor) Byte() byte {
	if b := c.Bytes(1); b != nil {
		return b[0]
	}
	return 0
}

// Uint32 reads four bytes, the most significant first.
func (c *Cursor) Uint32() uint32 {
	if b := c.Bytes(4); b != nil {
		return binary.BigEndian.Uint32(b)
	}
	return 0
}

// Uint64 reads an unsigned varint.
func (c *Cursor) Uint64() uint64 {
	v, n := binary.Uvarint(c.rest)
	if n <= 0 {
		c.Fail()
		return 0
	}
	c.rest = c.rest[n:]
	return v
}

// Int reads an unsigned varint that may not exceed limit.
func (c *Cursor) Int(limit int) int {
	v := c.Uint64()
	if limit < 0 || v > uint64(limit) {
		c.Fail()
		return 0
	}
	return int(v)
}

// Fail marks the message as malformed, as a failed read does.
func (c *Cursor) Fail() {
	c.rest = nil
	c.failed = true
}

// Err returns ErrMalformed if any read has failed.
func (c *Cursor) Err() error {
	if c.failed {
		return ErrMalformed
	}
	return nil
}

// AppendInt appends what Int reads.
func AppendInt(b []byte, v int) []byte { return binary.AppendUvarint(b, uint64(v)) }
