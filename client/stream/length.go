package stream

import (
	"bytes"
	"encoding/binary"
	"io"
	"time"

	"github.com/sattorrent/sattorrent/internal/webm"
)

const (
	headSize = 8 << 10
	maxBoxes = 32
)

// learnRate looks for a file's length in what has come of it. A player fetches that part early.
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
	if length := max(mp4Length(read), webm.Duration(bytes.NewReader(read(0, headSize)))); length >= time.Second {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.rates[file] = float64(f.Size) / length.Seconds()
	}
}

// mp4Length goes from box to box, to the header of the movie.
func mp4Length(read func(at, n int64) []byte) time.Duration {
	be := binary.BigEndian
	for at, boxes := int64(0), 0; boxes < maxBoxes && at >= 0; boxes++ {
		box := read(at, 40)
		if len(box) < 40 {
			break
		}
		scale := be.Uint32(box[20:])
		ticks := uint64(be.Uint32(box[24:]))
		if box[8] == 1 {
			scale, ticks = be.Uint32(box[28:]), be.Uint64(box[32:])
		}
		switch size := int64(be.Uint32(box)); {
		case string(box[4:8]) == "moov":
			at += 8
		case string(box[4:8]) == "mvhd":
			return time.Duration(min(ticks/uint64(max(1, scale)), 1e7)) * time.Second
		case size == 1:
			at += int64(be.Uint64(box[8:]))
		default:
			at += max(8, size)
		}
	}
	return 0
}
