// Package cursor reads binary fields from untrusted bytes. A read that fails
// spoils the cursor and returns zero, so a parser checks for errors once, at
// its end. It imports only the standard library.
package cursor

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed reports a field that is cut short or out of range.
var ErrMalformed = errors.New("a field is cut short or out of range")

// Cursor is a position in a message.
type Cursor struct {
	rest    []byte
	spoiled bool
}

// New returns a cursor at the start of b.
func New(b []byte) Cursor { return Cursor{rest: b} }

// Bytes returns the next n bytes without copying them, or nil.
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

// More reports whether anything is unread, as an optional last field would be.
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

// Fail spoils the cursor.
func (c *Cursor) Fail() {
	c.rest = nil
	c.spoiled = true
}

// Err returns ErrMalformed if any read has failed.
func (c *Cursor) Err() error {
	if c.spoiled {
		return ErrMalformed
	}
	return nil
}

// AppendInt appends what Int reads.
func AppendInt(b []byte, v int) []byte { return binary.AppendUvarint(b, uint64(v)) }
