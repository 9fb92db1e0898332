package torrentfile

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"strconv"
)

// The library's decoder recurses and allocates without limit, so these limit what it is given. Real torrents stay far
// below them.
const (
	maxDepth  = 200
	maxValues = 1 << 24
	maxDigits = 32
	// maxNestedBytes limits the sum of the sizes of all lists and dictionaries, because the decoder copies a v2 file
	// tree once for each level of nesting.
	maxNestedBytes = 10 * MaxMetainfoSize
)

var (
	errTruncated  = errors.New("the torrent is cut short; download it again")
	errTooComplex = errors.New("the torrent is nested too deeply or has too many entries")
)

// scanner checks bencode without building anything from it.
type scanner struct {
	data                       []byte
	pos                        int
	values, dicts, nestedBytes int // totals so far
}

// next checks the value at the scanner's position and moves past it.
func (s *scanner) next(depth int) (value, error) {
	if s.pos == len(s.data) {
		return nil, errTruncated
	}
	start := s.pos
	var err error
	switch s.data[s.pos] {
	case 'd', 'l':
		err = s.container(depth)
	case 'i':
		s.pos++
		_, err = s.number('e')
	default:
		err = s.text()
	}
	s.values++
	if s.values > maxValues {
		return nil, errTooComplex
	}
	return s.data[start:s.pos], err
}

// container checks a list or a dictionary.
func (s *scanner) container(depth int) error {
	if depth == maxDepth {
		return errTooComplex
	}
	start := s.pos
	isDict := s.data[s.pos] == 'd'
	s.pos++
	for s.pos == len(s.data) || s.data[s.pos] != 'e' {
		if isDict {
			if err := s.text(); err != nil {
				return err
			}
		}
		if _, err := s.next(depth + 1); err != nil {
			return err
		}
	}
	s.pos++
	if isDict {
		s.dicts++
	}
	s.nestedBytes += s.pos - start
	if s.nestedBytes > maxNestedBytes {
		return errTooComplex
	}
	return nil
}

// text checks a string.
func (s *scanner) text() error {
	digits, err := s.number(':')
	if err != nil {
		return err
	}
	length, err := strconv.ParseInt(string(digits), 10, 64)
	if err != nil || length < 0 {
		return s.damaged()
	}
	if length > int64(len(s.data)-s.pos) {
		return errTruncated
	}
	s.pos += int(length)
	return nil
}

// number checks a decimal number that is followed by the byte end, and returns its digits.
func (s *scanner) number(end byte) ([]byte, error) {
	for start := s.pos; s.pos < len(s.data); s.pos++ {
		c := s.data[s.pos]
		n := s.pos - start
		switch {
		case c == end && n > 0:
			s.pos++
			return s.data[start : start+n], nil
		case '0' <= c && c <= '9' && n < maxDigits, c == '-' && n == 0:
		default:
			return nil, s.damaged()
		}
	}
	return nil, errTruncated
}

func (s *scanner) damaged() error {
	return fmt.Errorf("the torrent is damaged at byte %d; download it again", s.pos)
}

// value is bencode that a scanner has accepted. If it is asked for a type that it does not have, it returns nothing
// instead of failing, so that one bad optional field does not make the whole torrent unusable.
type value []byte

func (v value) is(first byte) bool { return len(v) > 0 && v[0] == first }

// kind is one of bencode's four types, as an error names it.
type kind string

const (
	kindText       kind = "text"
	kindNumber     kind = "a number"
	kindList       kind = "a list"
	kindDictionary kind = "a dictionary"
)

func (v value) kind() kind {
	switch {
	case v.is('i'):
		return kindNumber
	case v.is('l'):
		return kindList
	case v.is('d'):
		return kindDictionary
	}
	return kindText
}

func (v value) text() string {
	if len(v) == 0 || v.kind() != kindText {
		return ""
	}
	return string(v[bytes.IndexByte(v, ':')+1:])
}

// items yields the items of a list. Anything else counts as a list of one,
// which is how many torrents give a single web seed or tracker.
func (v value) items() iter.Seq[value] {
	return func(yield func(value) bool) {
		if !v.is('l') {
			yield(v)
			return
		}
		s := scanner{data: v, pos: 1}
		for v[s.pos] != 'e' {
			item, err := s.next(0)
			if err != nil || !yield(item) {
				return
			}
		}
	}
}

// entries yields the keys and values of a dictionary.
func (v value) entries() iter.Seq2[string, value] {
	return func(yield func(string, value) bool) {
		if !v.is('d') {
			return
		}
		s := scanner{data: v, pos: 1}
		for v[s.pos] != 'e' {
			key, _ := s.next(0)
			item, err := s.next(0)
			if err != nil || !yield(key.text(), item) {
				return
			}
		}
	}
}

// field returns a dictionary's value for a key, or nil. If the key is repeated, the last value counts.
func (v value) field(key string) (found value) {
	for other, item := range v.entries() {
		if other == key {
			found = item
		}
	}
	return found
}

// countDicts returns the number of dictionaries in v, at any depth.
func (v value) countDicts() int {
	s := scanner{data: v}
	_, _ = s.next(0)
	return s.dicts
}
