package tracker

import (
	"time"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/schedule"
)

// cuesOf returns when each piece of a layered video plays, or nil for any other torrent.
func cuesOf(t *torrentfile.Torrent) []schedule.Cue {
	video, _ := t.Video() // one whose manifest is broken is sent as any other
	if video == nil {
		return nil
	}
	cues := make([]schedule.Cue, t.NumPieces())
	for layer := range video.Layers {
		for segment := range video.Segments() {
			from, to := video.Extent(segment, layer)
			at := time.Duration(segment) * video.Segment()
			for piece, end := t.PiecesOf(torrentfile.File{Offset: from, Size: to - from}); piece < end; piece++ {
				if cues[piece].To == 0 {
					cues[piece] = schedule.Cue{From: at, Layer: layer}
				}
				cues[piece].From, cues[piece].To = min(cues[piece].From, at), max(cues[piece].To, at+video.Segment())
			}
		}
	}
	return cues
}
