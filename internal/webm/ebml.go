// Package webm cuts a WebM stream into temporal layers, and joins them again. It imports only leaves.
package webm

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"math/bits"
	"time"
)

// The ids of Matroska's elements, as they are written.
const (
	idHeader     = 0x1A45DFA3
	idSegment    = 0x18538067
	idInfo       = 0x1549A966
	idScale      = 0x2AD7B1
	idDuration   = 0x4489
	idTracks     = 0x1654AE6B
	idCluster    = 0x1F43B675
	idTimestamp  = 0xE7
	idBlockGroup = 0xA0
	idBlock      = 0xA1
	idSimple     = 0xA3

	unknownSize = 1<<56 - 1
	maxElement  = 64 << 20
)

// ErrMalformed reports bytes that cannot be read.
var ErrMalformed = errors.New("it is not well-formed WebM")

// readNumber returns a number with the bit that marks its length, and that bit.
func readNumber(r io.Reader) (n, marker uint64, err error) {
	var b [8]byte
	if _, err := io.ReadFull(r, b[:1]); err != nil {
		return 0, 0, err
	}
	length := bits.LeadingZeros8(b[0]) + 1
	if _, err := io.ReadFull(r, b[1:min(length, len(b))]); err != nil || length > len(b) {
		return 0, 0, ErrMalformed
	}
	return number(b[:length]), 1 << (7 * length), nil
}

func number(b []byte) (n uint64) {
	for _, digit := range b {
		n = n<<8 | uint64(digit)
	}
	return n
}

// walk calls take for each element. It steps into those for which enter is true, whose size may be unknown.
func walk(r io.Reader, enter func(id uint64) bool, take func(id uint64, body []byte) error) error {
	for {
		id, _, err := readNumber(r)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		size, marker, err := readNumber(r)
		size ^= marker
		if err == nil && enter(id) {
			continue
		} else if err != nil || size > maxElement {
			return ErrMalformed
		}
		body, err := io.ReadAll(io.LimitReader(r, int64(size)))
		if err != nil || uint64(len(body)) < size {
			return ErrMalformed
		}
		if err := take(id, body); err != nil {
			return err
		}
	}
}

func appendHead(b []byte, id, size uint64) []byte {
	b = append(b, binary.BigEndian.AppendUint64(nil, id)[bits.LeadingZeros64(id)/8:]...)
	length := min(8, bits.Len64(size+1)/7+1)
	return append(b, binary.BigEndian.AppendUint64(nil, size|1<<(7*length))[8-length:]...)
}

func appendElement(b []byte, id uint64, body []byte) []byte {
	return append(appendHead(b, id, uint64(len(body))), body...)
}

// Duration returns what the start of a WebM or Matroska file says of its length, or zero.
func Duration(start io.Reader) time.Duration {
	scale := float64(time.Millisecond)
	ticks := 0.0
	// It ends with an error where the start does.
	_ = walk(start, func(id uint64) bool { return id == idSegment || id == idInfo }, func(id uint64, body []byte) error {
		switch {
		case id == idScale:
			scale = float64(number(body))
		case id == idDuration && len(body) == 4:
			ticks = float64(math.Float32frombits(uint32(number(body))))
		case id == idDuration:
			ticks = math.Float64frombits(number(body))
		}
		return nil
	})
	if length := scale * ticks; length > 0 && length < 1e16 {
		return time.Duration(length)
	}
	return 0
}
