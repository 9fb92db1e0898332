package webm

import (
	"bytes"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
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

func TestSplitSortsFramesIntoLayersAndJoinRestoresThem(t *testing.T) {
	var frames []block
	for i := range byte(4) {
		frames = append(frames, block{videoTrack, 0, 40 * i, 0, i})
	}
	frames[0][3] = keyFlag
	stream := appendElement(nil, idTracks, nil)
	stream = append(stream, cluster(0, frames)...)
	stream = append(stream, cluster(160, frames)...)

	var segments [][Layers][]byte
	must.Do(Split(bytes.NewReader(stream), 4, func([]byte) error { return nil }, func(layers [Layers][]byte) error {
		segments = append(segments, layers)
		return nil
	}))
	if len(segments) != 2 {
		t.Fatalf("%d segments", len(segments))
	}
	for layers, want := range map[int][]block{1: frames[:1], 2: {frames[0], frames[2]}, 3: frames} {
		if got := must.Get(Join(segments[1][:layers])); !bytes.Equal(got, cluster(160, want)) {
			t.Errorf("%d layers join to %x", layers, got)
		}
	}
}
