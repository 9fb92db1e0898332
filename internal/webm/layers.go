package webm

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"slices"
)

// Format is the name of this kind of layers in a video's manifest.
const Format = "webm"

// Layers is the number of temporal layers. Of each four frames, the first is in layer 0, the
// third in layer 1 and the others in layer 2. Other tracks are all in layer 0.
const Layers = 3

const (
	videoTrack  = 0x81 // track 1, as a block encodes it
	blockHeader = 4    // the track, two bytes of time, and flags
	keyFlag     = 0x80
)

// block is the body of a SimpleBlock.
type block []byte

// time returns the block's time, relative to the start of its cluster.
func (b block) time() int64 { return int64(int16(binary.BigEndian.Uint16(b[1:]))) }

// cluster encodes a cluster that starts at the given time.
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
	length  int // the video frames in a segment

	header []byte
	clock  uint64          // the start time of the cluster that is being read
	start  uint64          // the start time of the segment that is being built
	frames int             // the video frames read so far
	blocks [Layers][]block // the segment that is being built
}

// Split reads a stream whose first track is video, encoded in temporal layers with a key frame once every frames
// frames. It calls header with the stream's header, and then segment with the layers of each segment. The header and
// the first layer make a valid WebM file by themselves.
func Split(r io.Reader, frames int, header func([]byte) error, segment func([Layers][]byte) error) error {
	s := splitter{segment: segment, length: frames}
	err := walk(r, []uint64{idSegment, idCluster, idBlockGroup}, func(id uint64, body []byte) error {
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
			return s.addBlock(body)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if s.frames == 0 {
		return errors.New("it has no video frames")
	}
	return s.flush()
}

// addBlock adds a block to its layer, and first starts a new segment if one is due.
func (s *splitter) addBlock(b block) error {
	if len(b) < blockHeader {
		return ErrMalformed
	}
	at := max(0, int64(s.clock)+b.time())

	layer := 0
	if b[0] != videoTrack {
		b[3] |= keyFlag
	} else {
		startsSegment := s.frames%s.length == 0
		if startsSegment && b[3]&keyFlag == 0 {
			return errors.New("the encoder did not begin a segment with a key frame")
		}
		if startsSegment && s.frames > 0 {
			if err := s.flush(); err != nil {
				return err
			}
			s.start = uint64(at)
		}
		layer = [...]int{0, 2, 1, 2}[s.frames%4]
		s.frames++
	}

	// A block's time has only 16 bits, so sound that goes on long after the last picture needs further segments.
	if at-int64(s.start) > math.MaxInt16 {
		if err := s.flush(); err != nil {
			return err
		}
		s.start = uint64(at)
	}
	binary.BigEndian.PutUint16(b[1:], uint16(at-int64(s.start)))
	s.blocks[layer] = append(s.blocks[layer], b)
	return nil
}

// flush passes on the segment that has been built. Only its first layer is wrapped in a cluster.
func (s *splitter) flush() error {
	layers := [Layers][]byte{cluster(s.start, s.blocks[0])}
	for i := 1; i < Layers; i++ {
		layers[i] = appendBlocks(nil, s.blocks[i])
	}
	s.blocks = [Layers][]block{}
	return s.segment(layers)
}

// Join merges the lowest layers of one segment into a cluster that can be played.
func Join(layers [][]byte) ([]byte, error) {
	var start uint64
	var blocks []block
	joined := bytes.NewReader(slices.Concat(layers...))
	err := walk(joined, []uint64{idCluster}, func(id uint64, body []byte) error {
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
