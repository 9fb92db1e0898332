package webm

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"slices"
)

// Format is what a manifest calls these layers.
const Format = "webm"

// Layers is the number of temporal layers. Of each four frames, the first is in layer 0, the
// third in layer 1 and the others in layer 2. Other tracks are all in layer 0.
const Layers = 3

const (
	videoTrack  = 0x81 // the first, as a block names it
	blockHeader = 4    // the track, two bytes of time, and flags
	keyFlag     = 0x80
)

// block is the body of a SimpleBlock.
type block []byte

func (b block) time() int64 { return int64(int16(binary.BigEndian.Uint16(b[1:]))) }

func cluster(start uint64, blocks []block) []byte {
	body := appendElement(nil, idTimestamp, binary.BigEndian.AppendUint64(nil, start))
	return appendElement(nil, idCluster, appendBlocks(body, blocks))
}

func appendBlocks(b []byte, blocks []block) []byte {
	for _, one := range blocks {
		b = appendElement(b, idSimple, one)
	}
	return b
}

// splitter is the state of Split.
type splitter struct {
	segment func([Layers][]byte) error
	length  int // of a segment, in frames

	header       []byte
	clock, start uint64 // of the cluster being read, and of the segment
	frames       int
	blocks       [Layers][]block
}

// Split reads a stream whose first track is video in those layers, with a key frame once in so many. It
// passes on its header, and then each segment. The header and the first layer are a WebM file by themselves.
func Split(r io.Reader, frames int, header func([]byte) error, segment func([Layers][]byte) error) error {
	s := splitter{segment: segment, length: frames}
	err := walk(r, func(id uint64) bool { return id == idSegment || id == idCluster || id == idBlockGroup }, func(id uint64, body []byte) error {
		switch id {
		case idHeader:
			s.header = appendHead(appendElement(nil, id, body), idSegment, unknownSize)
		case idInfo:
			s.header = appendElement(s.header, id, body)
		case idTracks:
			return header(appendElement(s.header, id, body))
		case idTimestamp:
			s.clock = number(body)
		case idSimple, idBlock:
			return s.take(body)
		}
		return nil
	})
	if err != nil {
		return err
	} else if s.frames == 0 {
		return errors.New("it has no video frames")
	}
	return s.flush()
}

func (s *splitter) take(b block) error {
	if len(b) < blockHeader {
		return ErrMalformed
	}
	at := max(0, int64(s.clock)+b.time())
	layer := 0
	if b[0] != videoTrack {
		b[3] |= keyFlag
	} else {
		if s.frames%s.length == 0 && b[3]&keyFlag == 0 {
			return errors.New("the encoder did not begin a segment with a key frame")
		}
		if s.frames%s.length == 0 && s.frames > 0 {
			if err := s.flush(); err != nil {
				return err
			}
			s.start = uint64(at)
		}
		layer = [...]int{0, 2, 1, 2}[s.frames%4]
		s.frames++
	}
	if at-int64(s.start) > math.MaxInt16 { // sound that goes on after the last picture
		if err := s.flush(); err != nil {
			return err
		}
		s.start = uint64(at)
	}
	binary.BigEndian.PutUint16(b[1:], uint16(at-int64(s.start)))
	s.blocks[layer] = append(s.blocks[layer], b)
	return nil
}

func (s *splitter) flush() error {
	layers := [Layers][]byte{cluster(s.start, s.blocks[0])}
	for i := 1; i < Layers; i++ {
		layers[i] = appendBlocks(nil, s.blocks[i])
	}
	s.blocks = [Layers][]block{}
	return s.segment(layers)
}

// Join makes one cluster of a segment's first layers.
func Join(layers [][]byte) ([]byte, error) {
	var start uint64
	var blocks []block
	err := walk(bytes.NewReader(slices.Concat(layers...)), func(id uint64) bool { return id == idCluster }, func(id uint64, body []byte) error {
		switch {
		case id == idTimestamp:
			start = number(body)
		case id == idSimple && len(body) >= blockHeader:
			blocks = append(blocks, body)
		default:
			return ErrMalformed
		}
		return nil
	})
	slices.SortStableFunc(blocks, func(a, b block) int { return int(a.time() - b.time()) })
	return cluster(start, blocks), err
}
