package cursor

import (
	"bytes"
	"errors"
	"testing"
)

func TestFieldsReadBackAndEveryCutIsRefused(t *testing.T) {
	message := append(AppendInt([]byte{7, 1, 2, 3, 4}, 300), "ab"...)
	for n := range len(message) + 1 {
		c := New(message[:n])
		same := c.Byte() == 7 && c.Uint32() == 0x01020304 && c.Int(300) == 300 && string(c.Bytes(2)) == "ab"
		if whole := n == len(message); same != whole || (c.Err() == nil) != whole {
			t.Errorf("%d bytes: %v", n, c.Err())
		}
	}
}

func TestAfterAFailedReadAllReadsFail(t *testing.T) {
	for name, read := range map[string]func(*Cursor){
		"over the limit":   func(c *Cursor) { c.Int(4) },
		"a negative limit": func(c *Cursor) { c.Int(-1) },
		"past the end":     func(c *Cursor) { c.Bytes(99) },
		"a negative count": func(c *Cursor) { c.Bytes(-1) },
		"over 64 bits": func(c *Cursor) {
			c.Byte()
			c.Uint64()
		},
	} {
		c := New(append(append([]byte{5}, bytes.Repeat([]byte{0xff}, 10)...), 1, 1))
		read(&c)
		if c.Byte() != 0 || len(c.Rest()) > 0 || !errors.Is(c.Err(), ErrMalformed) {
			t.Errorf("%s passes", name)
		}
	}
}
