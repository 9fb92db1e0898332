package stream

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/playback"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/webm"
)

const (
	// A segment that lacks a layer is sent this long before it plays.
	sendAhead    = playback.Cushion
	pollInterval = 50 * time.Millisecond
)

// layersOf returns a torrent's video manifest, less the layers whose files are not fetched.
// It returns nil if the torrent has none, or if its first layer is not fetched.
func layersOf(c Config) (*torrentfile.Video, error) {
	video, err := c.Torrent.Video()
	if video == nil {
		return nil, err
	}
	if video.Format != webm.Format {
		return nil, fmt.Errorf("the torrent's video layers are in the format %.40q, and only %s is known",
			video.Format, webm.Format)
	}
	firstSkipped := slices.IndexFunc(video.Layers, func(l torrentfile.Layer) bool { return c.Skip.Has(l.File) })
	if firstSkipped == 0 {
		return nil, nil
	}
	if firstSkipped > 0 {
		video.Layers = video.Layers[:firstSkipped]
	}
	return video, nil
}

// layerPlayer is the model of a player of a layered video. The viewer's lock guards it.
type layerPlayer struct {
	*Viewer
	ladder    playback.Ladder
	have      bitfield.Bitfield // the pieces, as it was last told
	clock     playback.Clock
	next      int               // the segment to send
	age       time.Duration     // since the request came
	starved   bool              // the next segment cannot be sent
	requested bitfield.Bitfield // the pieces that it last asked for
}

func (v *Viewer) newLayerPlayer(from time.Duration) *layerPlayer {
	s := &layerPlayer{Viewer: v, next: int(from / v.video.Segment())}
	s.clock.At = s.startOf(s.next)
	s.ladder = playback.Ladder{
		Store:    s,
		Segments: v.video.Segments(),
		Top:      len(v.video.Layers),
		Window:   max(3, int(s.inSegments(v.Window))),
	}
	return s
}

// pieces returns the range of pieces that hold one layer of one segment.
func (s *layerPlayer) pieces(u playback.Unit) (from, to int) {
	start, end := s.video.Extent(u.Segment, u.Layer)
	return s.Torrent.PiecesOf(torrentfile.File{Offset: start, Size: end - start})
}

// Held tells the ladder what share of a unit has come.
func (s *layerPlayer) Held(u playback.Unit) float64 {
	from, to := s.pieces(u)
	if to <= from {
		return 1
	}
	return float64(s.have.CountIn(from, to)) / float64(to-from)
}

// Size tells the ladder how many bytes a unit has.
func (s *layerPlayer) Size(u playback.Unit) int64 { return s.video.Layers[u.Layer].Sizes[u.Segment] }

func (s *layerPlayer) inSegments(d time.Duration) float64 {
	return float64(d) / float64(s.video.Segment())
}

func (s *layerPlayer) startOf(segment int) time.Duration {
	return time.Duration(segment) * s.video.Segment()
}

// header returns where the stream's header lies in the torrent.
func (s *layerPlayer) header() torrentfile.File {
	base := s.video.Layers[0]
	return torrentfile.File{Offset: s.Torrent.Files[base.File].Offset, Size: base.Start}
}

// playableLocked returns how many layers of a segment can be played.
func (s *layerPlayer) playableLocked(segment int) (n int) {
	for n < s.ladder.Top && s.Held(playback.Unit{Segment: segment, Layer: n}) == 1 {
		n++
	}
	return n
}

func (s *layerPlayer) advanceLocked(elapsed time.Duration, have bitfield.Bitfield) {
	s.have = have
	s.age += elapsed
	s.clock.Advance(elapsed, s.startOf(s.next), s.starved)
	s.ladder.Step(s.inSegments(s.clock.At), s.inSegments(s.age))
}

func (s *layerPlayer) wantsLocked(piece int) bool { return s.requested.Has(piece) }

func (s *layerPlayer) planLocked(o outlook) (urgent []int, more func(int) []int) {
	s.have = o.Have
	s.requested = bitfield.New(o.Have.Len())
	first, others := s.ladder.Order(s.inSegments(s.clock.At), s.random)

	from, to := s.Torrent.PiecesOf(s.header())
	if s.have.CountIn(from, to) < to-from {
		for piece := from; piece < to; piece++ {
			urgent = append(urgent, piece)
		}
	}
	urgent = append(urgent, s.requestLocked(o, first)...)
	rest := s.requestLocked(o, others)
	return urgent, func(int) []int { return rest }
}

// requestLocked returns the pieces of some units that must come from the ground, and marks them as requested.
func (s *layerPlayer) requestLocked(o outlook, units []playback.Unit) (pieces []int) {
	for _, u := range units {
		if u.Segment < s.next {
			continue // it has been sent
		}
		due := s.startOf(u.Segment) - s.clock.At
		from, to := s.pieces(u)
		for piece := from; piece < to; piece++ {
			if !o.Have.Has(piece) && !s.requested.Has(piece) && o.onGround(piece, due) {
				pieces = append(pieces, piece)
				s.requested.Set(piece)
			}
		}
	}
	return pieces
}

func (s *layerPlayer) statusLocked(bitfield.Bitfield) (Status, announce.Viewing) {
	end := s.next
	for end < s.ladder.Segments && s.playableLocked(end) > 0 {
		end++
	}
	status := Status{
		At:      s.clock.At,
		Buffer:  s.startOf(end) - s.clock.At,
		Layers:  s.ladder.Layers,
		Stalls:  s.clock.Stalls,
		Stalled: s.clock.Stalled,
	}
	return status, announce.Viewing{At: s.clock.At, Rate: 1}
}

// claimNext returns how many layers of the next segment to send now, and moves on unless that is none. A segment that
// lacks some layers waits for them until it is nearly due, since a player that reads far ahead would otherwise get
// only the first.
func (s *layerPlayer) claimNext() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tickLocked(time.Now(), s.download.Store().Have())
	n := s.playableLocked(s.next)
	s.starved = n == 0 || s.ladder.Layers == 0
	mayImprove := n < s.ladder.Top && s.startOf(s.next)-s.clock.At > sendAhead
	if s.starved || mayImprove {
		return 0
	}
	s.next++
	return n
}

// awaitNext waits until claimNext has some layers to send.
func (s *layerPlayer) awaitNext(ctx context.Context) (layers int, err error) {
	for {
		if n := s.claimNext(); n > 0 {
			return n, nil
		}
		chans.Receive(ctx, time.After(pollInterval))
		if err := ctx.Err(); err != nil {
			return 0, err
		}
	}
}

// sendLayers sends the video from a time on, as one WebM stream.
func (v *Viewer) sendLayers(ctx context.Context, w http.ResponseWriter, from time.Duration) error {
	s := v.newLayerPlayer(from)
	first := s.next
	v.addPlayer(s)
	defer v.removePlayer(s)

	extent := s.header()
	header, err := v.readRange(ctx, extent.Offset, extent.Offset+extent.Size)
	if err != nil {
		return err
	}
	if err := writeAndFlush(w, header); err != nil {
		return err
	}

	for segment := first; segment < v.video.Segments(); segment++ {
		layers, err := s.awaitNext(ctx)
		if err != nil {
			return err
		}
		if err := v.sendSegment(ctx, w, segment, layers); err != nil {
			return fmt.Errorf("segment %d: %w", segment, err)
		}
	}
	return nil
}

// sendSegment joins the first n layers of a segment, and sends the result.
func (v *Viewer) sendSegment(ctx context.Context, w http.ResponseWriter, segment, n int) (err error) {
	layers := make([][]byte, n)
	for layer := range layers {
		from, to := v.video.Extent(segment, layer)
		layers[layer], err = v.readRange(ctx, from, to)
		if err != nil {
			return err
		}
	}
	joined, err := webm.Join(layers)
	if err != nil {
		return err
	}
	return writeAndFlush(w, joined)
}

// readRange returns a range of the torrent's bytes, once they have come.
func (v *Viewer) readRange(ctx context.Context, from, to int64) ([]byte, error) {
	data := make([]byte, to-from)
	err := v.readAt(data, from, func(piece int) error { return v.download.Await(ctx, piece) })
	return data, err
}

func writeAndFlush(w http.ResponseWriter, data []byte) error {
	if _, err := w.Write(data); err != nil {
		return err
	}
	return http.NewResponseController(w).Flush()
}
