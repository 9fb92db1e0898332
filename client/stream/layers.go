package stream

import (
	"cmp"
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
	lead         = playback.Cushion
	pollInterval = 50 * time.Millisecond
)

// layersOf returns the manifest, less the layers whose files are not fetched.
func layersOf(c Config) (*torrentfile.Video, error) {
	video, err := c.Torrent.Video()
	if video == nil {
		return nil, err
	}
	if video.Format != webm.Format {
		return nil, fmt.Errorf("the torrent's video layers are in the format %.40q, and only %s is known", video.Format, webm.Format)
	}
	if n := slices.IndexFunc(video.Layers, func(l torrentfile.Layer) bool { return c.Skip.Has(l.File) }); n == 0 {
		return nil, nil
	} else if n > 0 {
		video.Layers = video.Layers[:n]
	}
	return video, nil
}

// screening is a course through a layered video.
type screening struct {
	*Viewer
	ladder  playback.Ladder
	have    bitfield.Bitfield
	clock   playback.Clock
	next    int // the segment to send
	waited  time.Duration
	starved bool
	useful  bitfield.Bitfield // the pieces that it last asked for
}

func (s *screening) pieces(u playback.Unit) (from, to int) {
	start, end := s.video.Extent(u.Segment, u.Layer)
	return s.Torrent.PiecesOf(torrentfile.File{Offset: start, Size: end - start})
}

func (s *screening) Held(u playback.Unit) float64 {
	if from, to := s.pieces(u); to > from {
		return float64(s.have.CountIn(from, to)) / float64(to-from)
	}
	return 1
}

func (s *screening) Size(u playback.Unit) int64 { return s.video.Layers[u.Layer].Sizes[u.Segment] }

func (s *screening) segments(d time.Duration) float64 { return float64(d) / float64(s.video.Segment()) }

func (s *screening) time(segment int) time.Duration {
	return time.Duration(segment) * s.video.Segment()
}

// layers returns how many of a segment's can be played.
func (s *screening) layers(segment int) (n int) {
	for n < s.ladder.Top && s.Held(playback.Unit{Segment: segment, Layer: n}) == 1 {
		n++
	}
	return n
}

func (s *screening) advance(elapsed time.Duration, have bitfield.Bitfield) {
	s.have = have
	s.waited += elapsed
	s.clock.Advance(elapsed, s.time(s.next), s.starved)
	s.ladder.Step(s.segments(s.clock.At), s.segments(s.waited))
}

func (s *screening) wants(piece int) bool { return s.useful.Has(piece) }

func (s *screening) plan(o outlook) (urgent []int, more func(int) []int) {
	s.have, s.useful = o.Have, bitfield.New(o.Have.Len())
	onGround := func(units []playback.Unit) (pieces []int) {
		for _, u := range units {
			for piece, to := s.pieces(u); u.Segment >= s.next && piece < to; piece++ {
				if !o.Have.Has(piece) && !s.useful.Has(piece) && o.onGround(piece, s.time(u.Segment)-s.clock.At) {
					pieces = append(pieces, piece)
					s.useful.Set(piece)
				}
			}
		}
		return pieces
	}
	first, others := s.ladder.Order(s.segments(s.clock.At), s.random)
	if piece, to := s.Torrent.PiecesOf(s.header()); s.have.CountIn(piece, to) < to-piece {
		for ; piece < to; piece++ {
			urgent = append(urgent, piece)
		}
	}
	urgent = append(urgent, onGround(first)...)
	rest := onGround(others)
	return urgent, func(int) []int { return rest }
}

func (s *screening) header() torrentfile.File {
	base := s.video.Layers[0]
	return torrentfile.File{Offset: s.Torrent.Files[base.File].Offset, Size: base.Start}
}

func (s *screening) status(bitfield.Bitfield) (Status, announce.Viewing) {
	end := s.next
	for end < s.ladder.Segments && s.layers(end) > 0 {
		end++
	}
	return Status{At: s.clock.At, Buffer: s.time(end) - s.clock.At, Layers: s.ladder.Layers, Stalls: s.clock.Stalls, Stalled: s.clock.Stalled},
		announce.Viewing{At: s.clock.At, Rate: 1}
}

// ready returns how many layers of the next segment to send now, if any. One that lacks some waits
// for them until it is nearly due, since a player that reads far ahead would otherwise get only the first.
func (s *screening) ready() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tick(time.Now(), s.download.Store().Have())
	n := s.layers(s.next)
	s.starved = n == 0 || s.ladder.Layers == 0
	if s.starved || n < s.ladder.Top && s.time(s.next)-s.clock.At > lead {
		return 0
	}
	s.next++
	return n
}

// screen sends the video from a time on, as one WebM stream.
func (v *Viewer) screen(ctx context.Context, w http.ResponseWriter, from time.Duration) error {
	s := &screening{Viewer: v, next: int(from / v.video.Segment())}
	s.ladder = playback.Ladder{Shelf: s, Segments: v.video.Segments(), Top: len(v.video.Layers), Window: max(3, int(s.segments(v.Window)))}
	s.clock.At = s.time(s.next)
	defer v.follow(s)()
	read := func(from, to int64) ([]byte, error) {
		data := make([]byte, to-from)
		return data, v.readAt(data, from, func(piece int) error { return v.download.Await(ctx, piece) })
	}
	send := func(data []byte, err error) error {
		if err == nil {
			_, err = w.Write(data)
		}
		return cmp.Or(err, http.NewResponseController(w).Flush())
	}
	err := send(read(s.header().Offset, s.header().Offset+s.header().Size))
	for segment := s.next; err == nil && segment < s.ladder.Segments; {
		layers := make([][]byte, s.ready())
		if len(layers) == 0 {
			chans.Receive(ctx, time.After(pollInterval))
			err = ctx.Err()
			continue
		}
		for layer := range layers {
			layers[layer], err = read(v.video.Extent(segment, layer))
			if err != nil {
				return err
			}
		}
		err = send(webm.Join(layers))
		if err != nil {
			return fmt.Errorf("segment %d: %w", segment, err)
		}
		segment++
	}
	return err
}
