// Package webm cuts a WebM stream into temporal layers, each of which adds frames to those below, and joins them again.
// Start with Split and Join in layers.go. ebml.go reads and writes EBML, the format of WebM's elements.
package webm

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"math/bits"
	"slices"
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

// ErrMalformed reports bytes that are not valid WebM.
var ErrMalformed = errors.New("it is not well-formed WebM")

// readNumber reads a variable-length number of EBML. The result still includes the marker bit that gives its length,
// since an id keeps that bit. A size does not, so the bit is returned too.
func readNumber(r io.Reader) (n, marker uint64, err error) {
	var b [8]byte
	if _, err := io.ReadFull(r, b[:1]); err != nil {
		return 0, 0, err
	}
	length := bits.LeadingZeros8(b[0]) + 1
	if length > len(b) {
		return 0, 0, ErrMalformed
	}
	if _, err := io.ReadFull(r, b[1:length]); err != nil {
		return 0, 0, ErrMalformed
	}
	return number(b[:length]), 1 << (7 * length), nil
}

// number reads a big-endian number of any length.
func number(b []byte) (n uint64) {
	for _, digit := range b {
		n = n<<8 | uint64(digit)
	}
	return n
}

// walk calls visit for each element, but steps into those whose ids are in containers. Their size may be unknown.
func walk(r io.Reader, containers []uint64, visit func(id uint64, body []byte) error) error {
	for {
		id, _, err := readNumber(r)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		size, marker, err := readNumber(r)
		if err != nil {
			return ErrMalformed
		}
		if slices.Contains(containers, id) {
			continue
		}

		size ^= marker
		if size > maxElement {
			return ErrMalformed
		}
		body, err := io.ReadAll(io.LimitReader(r, int64(size)))
		if err != nil || uint64(len(body)) < size {
			return ErrMalformed
		}
		if err := visit(id, body); err != nil {
			return err
		}
	}
}

// appendHead appends an element's id and size, each in as few bytes as it needs.
func appendHead(b []byte, id, size uint64) []byte {
	idBytes := binary.BigEndian.AppendUint64(nil, id)
	b = append(b, idBytes[bits.LeadingZeros64(id)/8:]...)

	length := min(8, bits.Len64(size+1)/7+1)
	marker := uint64(1) << (7 * length)
	sizeBytes := binary.BigEndian.AppendUint64(nil, size|marker)
	return append(b, sizeBytes[8-length:]...)
}

func appendElement(b []byte, id uint64, body []byte) []byte {
	return append(appendHead(b, id, uint64(len(body))), body...)
}

// Duration returns the playing time that the start of a WebM or Matroska file declares, or zero if it declares none.
func Duration(start io.Reader) time.Duration {
	scale := float64(time.Millisecond)
	ticks := 0.0
	// The reader usually ends in the middle of an element, so an error is expected.
	_ = walk(start, []uint64{idSegment, idInfo}, func(id uint64, body []byte) error {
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
