package tracker

import (
	"time"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/schedule"
)

// cuesOf returns when each piece of a layered video plays, or nil for any other torrent.
func cuesOf(t *torrentfile.Torrent) []schedule.Cue {
	video, _ := t.Video() // a video with a broken manifest is sent like any other torrent
	if video == nil {
		return nil
	}
	cues := make([]schedule.Cue, t.NumPieces())
	for layer := range video.Layers {
		for segment := range video.Segments() {
			from, to := video.Extent(segment, layer)
			first, end := t.PiecesOf(torrentfile.File{Offset: from, Size: to - from})
			at := time.Duration(segment) * video.Segment()
			for piece := first; piece < end; piece++ {
				cue := &cues[piece]
				if cue.To == 0 { // this is the first segment in the piece
					*cue = schedule.Cue{From: at, Layer: layer}
				}
				cue.From = min(cue.From, at)
				cue.To = max(cue.To, at+video.Segment())
			}
		}
	}
	return cues
}
