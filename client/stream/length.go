package stream

import (
	"bytes"
	"encoding/binary"
	"io"
	"time"

	"github.com/sattorrent/sattorrent/internal/webm"
)

const (
	// headSize is how much of the start of a WebM file is searched for its duration.
	headSize = 8 << 10
	// maxBoxes bounds the search of an MP4 file, and boxHead is how much is read of each box.
	maxBoxes = 32
	boxHead  = 40
)

// learnRate works out the rate at which a file plays, if the part that gives
// its duration has come. A player fetches that part early.
func (v *Viewer) learnRate(file int) {
	v.mu.Lock()
	_, known := v.rates[file]
	v.mu.Unlock()
	if known {
		return
	}
	f := v.Torrent.Files[file]
	read := func(at, n int64) []byte {
		p := make([]byte, max(0, min(n, f.Size-at)))
		err := v.readAt(p, f.Offset+at, func(piece int) error {
			if !v.download.Store().Has(piece) {
				return io.EOF
			}
			return nil
		})
		if err != nil {
			return nil
		}
		return p
	}
	length := max(mp4Length(read), webm.Duration(bytes.NewReader(read(0, headSize))))
	if length < time.Second {
		return
	}

	v.mu.Lock()
	defer v.mu.Unlock()
	v.rates[file] = float64(f.Size) / length.Seconds()
}

// mp4Length returns how long an MP4 file plays, or zero. It goes from box to box, to the header of the movie.
func mp4Length(read func(at, n int64) []byte) time.Duration {
	var at int64
	for range maxBoxes {
		box := read(at, boxHead)
		if len(box) < boxHead {
			break
		}
		size := int64(binary.BigEndian.Uint32(box))
		switch kind := string(box[4:8]); {
		case kind == "moov": // the header is inside it
			at += 8
		case kind == "mvhd":
			return movieLength(box)
		case size == 1: // the true size follows, in 64 bits
			at += int64(binary.BigEndian.Uint64(box[8:]))
		default:
			at += max(8, size)
		}
		if at < 0 {
			break
		}
	}
	return 0
}

// movieLength reads the duration from the start of an mvhd box.
func movieLength(box []byte) time.Duration {
	const maxSeconds = 1e7
	ticksPerSecond := binary.BigEndian.Uint32(box[20:])
	ticks := uint64(binary.BigEndian.Uint32(box[24:]))
	if version := box[8]; version == 1 { // its times have 64 bits
		ticksPerSecond = binary.BigEndian.Uint32(box[28:])
		ticks = binary.BigEndian.Uint64(box[32:])
	}
	seconds := ticks / uint64(max(1, ticksPerSecond))
	return time.Duration(min(seconds, maxSeconds)) * time.Second
}
