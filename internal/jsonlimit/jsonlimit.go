// Package jsonlimit limits the lists, objects and strings of a JSON text while it is being read, before a decoder
// allocates anything for them. Start with Limits.Reader.
package jsonlimit

import (
	"bytes"
	"fmt"
	"io"
)

const (
	maxDepth     = 8
	maxKeyLength = 256
	// maxBare limits the bytes of a number or a word such as true, together with the white space around it.
	maxBare = 4 << 10
)

// Limits are the most that a text may hold.
type Limits struct {
	Keys   int // keys in all its objects together
	Items  int // items in one list
	Length int // bytes in one string, where an escape counts as one
	// ItemsOf and LengthOf override Items and Length for the values of some keys. Write those keys in lower case.
	ItemsOf, LengthOf map[string]int
}

// Reader returns a reader of r that fails once the text passes a limit. It leaves the syntax to the decoder.
func (l Limits) Reader(r io.Reader) io.Reader {
	return &reader{from: r, limits: l, open: []container{{maxLength: l.Length}}}
}

// container is an object or a list that has begun and not yet ended, or the text as a whole.
type container struct {
	isObject  bool
	wantsKey  bool   // its next string is a key
	key       string // an object's latest key, or the key of which a list is the value
	commas    int
	maxItems  int // the limit for this list, or for a list that is the value of this object's latest key
	maxLength int // the limit for its strings
}

type reader struct {
	from   io.Reader
	limits Limits
	err    error

	open      []container // the containers that enclose this position, the innermost last
	keys      int
	key       []byte // the part of the current key that has been read
	length    int    // the bytes read of the current string or number
	inString  bool
	escaped   bool // the last byte was a backslash in a string
	hexDigits int  // how many digits of a \u escape are still to come
}

func (r *reader) Read(p []byte) (int, error) {
	if r.err != nil {
		return 0, r.err
	}
	n, err := r.from.Read(p)
	for i, b := range p[:n] {
		innermost := &r.open[len(r.open)-1]
		if r.inString {
			r.err = r.scanString(b, innermost)
		} else {
			r.err = r.scanStructure(b, innermost)
		}
		if r.err != nil {
			return i, r.err
		}
	}
	return n, err
}

// scanStructure checks a byte that is outside any string.
func (r *reader) scanStructure(b byte, in *container) error {
	switch b {
	case '"':
		r.inString = true
	case '{', '[':
		if len(r.open) > maxDepth {
			return fmt.Errorf("lists and objects may be nested %d deep at most", maxDepth)
		}
		inner := container{isObject: b == '{', wantsKey: b == '{', key: in.key}
		inner.maxItems = r.limits.Items
		inner.maxLength = r.limits.Length
		if in.isObject {
			inner.maxItems = in.maxItems
		}
		r.open = append(r.open, inner)
	case '}', ']':
		if len(r.open) > 1 {
			r.open = r.open[:len(r.open)-1]
		}
	case ',':
		in.wantsKey = in.isObject
		in.commas++
		if !in.isObject && in.commas >= in.maxItems {
			return fmt.Errorf("the list %q may have %d items at most", in.key, in.maxItems)
		}
	default:
		r.length++
		if r.length > maxBare {
			return fmt.Errorf("a number or a run of white space may have %d bytes at most", maxBare)
		}
		return nil
	}
	r.length = 0
	return nil
}

// scanString checks a byte that follows a string's opening quote.
func (r *reader) scanString(b byte, in *container) error {
	switch {
	case r.escaped:
		r.escaped = false
		if b == 'u' {
			r.hexDigits = 4
		}
		return nil
	case b == '"':
		return r.endString(in)
	case r.hexDigits > 0:
		r.hexDigits--
		return nil
	}
	r.escaped = b == '\\'
	r.length++
	if in.wantsKey {
		r.key = append(r.key, b)
		if r.length > maxKeyLength {
			return fmt.Errorf("a key may have %d bytes at most", maxKeyLength)
		}
	} else if r.length > in.maxLength {
		return fmt.Errorf("a string in %q may have %d bytes at most", in.key, in.maxLength)
	}
	return nil
}

// endString ends a string. If that was a key, it chooses the limits for the key's value. A key that is written with an
// escape gets the default limits.
func (r *reader) endString(in *container) error {
	r.inString = false
	r.length = 0
	if !in.wantsKey {
		return nil
	}
	in.wantsKey = false
	in.key = string(bytes.ToLower(r.key)) // as package json ignores case
	in.maxItems = limitOf(r.limits.ItemsOf, in.key, r.limits.Items)
	in.maxLength = limitOf(r.limits.LengthOf, in.key, r.limits.Length)
	r.key = r.key[:0]
	r.keys++
	if r.keys > r.limits.Keys {
		return fmt.Errorf("there may be %d keys at most", r.limits.Keys)
	}
	return nil
}

func limitOf(special map[string]int, key string, usual int) int {
	if limit, ok := special[key]; ok {
		return limit
	}
	return usual
}
