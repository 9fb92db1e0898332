package stream

import (
	"encoding/binary"
	"testing"
	"time"
)

func lengthOf(file []byte) time.Duration {
	return mp4Length(func(at, n int64) []byte {
		return file[min(at, int64(len(file))):][:min(n, max(0, int64(len(file))-at))]
	})
}

// mp4Of90Seconds returns the start of a file, up to the end of its movie's header.
func mp4Of90Seconds() []byte {
	file := []byte("\x00\x00\x00\x0cftypisom\x00\x00\x00\x74moov\x00\x00\x00\x6cmvhd")
	file = append(file, make([]byte, 12)...)
	file = binary.BigEndian.AppendUint32(file, 1000) // ticks a second
	file = binary.BigEndian.AppendUint32(file, 90_000)
	return append(file, make([]byte, 80)...)
}

func FuzzAnMP4HasNoAbsurdLength(f *testing.F) {
	film := mp4Of90Seconds()
	if got := lengthOf(film); got != 90*time.Second {
		f.Errorf("a film of 90 s has %v", got)
	}
	f.Add(film)
	f.Fuzz(func(t *testing.T, file []byte) {
		if length := lengthOf(file); length < 0 {
			t.Error(length)
		}
	})
}
