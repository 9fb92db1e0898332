// Package jsonlimit bounds the lists, objects and strings of a JSON text while it is being read, and so before a
// decoder allocates anything for them. It imports no other package of the project.
package jsonlimit

import (
	"bytes"
	"fmt"
	"io"
)

const (
	maxDepth     = 8
	maxKeyLength = 256
	// maxBare bounds a number, together with the white space around it.
	maxBare = 4 << 10
)

// Limits are the most that a text may hold.
type Limits struct {
	Keys   int // of all its objects together
	Items  int // of a list
	Length int // of a string in bytes, where an escape counts as one
	// ItemsOf and LengthOf replace Items and Length for the values of some keys, which they have in lower case.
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
	maxItems  int // of a list, or of the list that an object's latest key may have
	maxLength int // of its strings
}

type reader struct {
	from   io.Reader
	limits Limits
	err    error

	open      []container // the innermost last
	keys      int
	key       []byte // what has come of the key that is being read
	length    int    // of the string or the number that is being read
	inString  bool
	escaped   bool // the last byte was a backslash in a string
	hexDigits int  // that are yet to come of a \u escape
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

// scanStructure takes a byte that is outside any string.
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

// scanString takes a byte that follows a string's opening quote.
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

// endString chooses the limits of the next value, if the string was a key. One with an escape gets the usual limits.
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
