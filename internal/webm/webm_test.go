package webm

import (
	"bytes"
	"testing"
)

func FuzzJoin(f *testing.F) {
	f.Add(cluster(1000, []block{{videoTrack, 0, 0, keyFlag, 1}}), appendBlocks(nil, []block{{videoTrack, 0, 40, 0, 2}}))
	f.Fuzz(func(t *testing.T, base, more []byte) {
		Duration(bytes.NewReader(base))
		ignoreHeader := func([]byte) error { return nil }
		ignoreSegment := func([Layers][]byte) error { return nil }
		_ = Split(bytes.NewReader(base), 4, ignoreHeader, ignoreSegment)
		if joined, err := Join([][]byte{base, more}); err == nil {
			if again, err := Join([][]byte{joined}); err != nil || !bytes.Equal(again, joined) {
				t.Errorf("%x became %x: %v", joined, again, err)
			}
		}
	})
}
