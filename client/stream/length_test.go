package stream

import (
	"slices"
	"testing"
	"time"
)

func lengthOf(file []byte) time.Duration {
	return mp4Length(func(at, n int64) []byte {
		return file[min(at, int64(len(file))):][:min(n, max(0, int64(len(file))-at))]
	})
}

func FuzzAnMP4HasNoAbsurdLength(f *testing.F) {
	film := slices.Concat([]byte("\x00\x00\x00\x0cftypisom\x00\x00\x00\x74moov\x00\x00\x00\x6cmvhd"), make([]byte, 12), []byte{2: 3, 3: 0xe8, 5: 1, 6: 0x5f, 7: 0x90}, make([]byte, 80))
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
