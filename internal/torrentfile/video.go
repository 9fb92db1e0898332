package torrentfile

import (
	"errors"
	"fmt"
	"time"

	"github.com/anacrolix/torrent/bencode"
)

const (
	videoKey     = "video layers"
	videoVersion = 1
	// maxLayers is the most layers in a video.
	maxLayers = 8
	// maxSegment is the most bytes in one layer of one segment.
	maxSegment = 64 << 20
)

// Video is the manifest of a layered video, which is stored in the info dictionary. The video is cut into segments of
// equal duration, and each segment into layers that add quality.
type Video struct {
	Version      int     `bencode:"version"`
	Format       string  `bencode:"format"`
	Microseconds int64   `bencode:"segment us"`
	Layers       []Layer `bencode:"layers"`

	offsets [][]int64 // for each layer, where each segment starts in the piece space, and where the last ends
}

// Layer is one layer of a video. Its segments lie end to end in one file.
type Layer struct {
	File  int     `bencode:"file"`  // an index in Torrent.Files
	Start int64   `bencode:"start"` // where the segments start; in the first layer, the stream's header comes before
	Sizes []int64 `bencode:"sizes"` // the bytes of each segment
}

// NewVideo returns a manifest for Create.
func NewVideo(format string, segment time.Duration, layers []Layer) *Video {
	return &Video{Version: videoVersion, Format: format, Microseconds: segment.Microseconds(), Layers: layers}
}

// Video returns the torrent's manifest, or nil if it has none.
func (t *Torrent) Video() (*Video, error) {
	raw := value(t.InfoBytes).field(videoKey)
	if raw == nil {
		return nil, nil
	}
	v := new(Video)
	err := bencode.Unmarshal(raw, v)
	if err == nil {
		err = v.locate(t)
	}
	if err != nil {
		return nil, fmt.Errorf("the torrent's video manifest is unusable: %w", err)
	}
	return v, nil
}

// locate checks the manifest against the torrent's files, and computes v.offsets.
func (v *Video) locate(t *Torrent) error {
	switch {
	case v.Version != videoVersion:
		return fmt.Errorf("it is of version %d, and only %d is known", v.Version, videoVersion)
	case len(v.Layers) == 0 || len(v.Layers) > maxLayers || v.Segments() == 0:
		return fmt.Errorf("it needs 1 to %d layers, and some segments", maxLayers)
	case v.Microseconds < 100_000 || v.Microseconds > 30_000_000:
		return errors.New("its segments must last from 0.1 to 30 s")
	}
	for i, l := range v.Layers {
		validFile := 0 <= l.File && l.File < len(t.Files)
		validStart := 0 <= l.Start && l.Start <= maxSegment
		if !validFile || !validStart || len(l.Sizes) != v.Segments() {
			return fmt.Errorf("layer %d names no file of the torrent, or has other segments than the first", i)
		}
		file := t.Files[l.File]
		offsets := []int64{file.Offset + l.Start}
		for segment, size := range l.Sizes {
			if size < 0 || size > maxSegment {
				return fmt.Errorf("layer %d has a segment of %d bytes", i, size)
			}
			offsets = append(offsets, offsets[segment]+size)
		}
		if size := offsets[len(l.Sizes)] - file.Offset; size != file.Size {
			return fmt.Errorf("layer %d has %d bytes, but %s has %d", i, size, file.Path, file.Size)
		}
		v.offsets = append(v.offsets, offsets)
	}
	return nil
}

// Segments returns the number of segments.
func (v *Video) Segments() int { return len(v.Layers[0].Sizes) }

// Segment returns the duration of one segment.
func (v *Video) Segment() time.Duration { return time.Duration(v.Microseconds) * time.Microsecond }

// Extent returns where one layer of a segment lies in the piece space.
func (v *Video) Extent(segment, layer int) (from, to int64) {
	return v.offsets[layer][segment], v.offsets[layer][segment+1]
}
