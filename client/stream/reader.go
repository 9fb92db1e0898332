package stream

import (
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/playback"
)

// guessedRate is the bytes a second of a file that does not say how long it plays.
const guessedRate = 500_000

// reader is a course through one file. The playback point is not told to a server, so it is
// modelled: it moves at the file's rate from where the request began, and never passes what was read.
type reader struct {
	*Viewer
	file          int
	begin, offset int64 // in the file
	clock         playback.Clock
	waiting       bool
}

func (v *Viewer) newReader(file int, offset int64) *reader {
	return &reader{Viewer: v, file: file, begin: offset, offset: offset}
}

// rate returns the bytes a second.
func (r *reader) rate() float64 {
	if r.Rate > 0 {
		return float64(r.Rate) / 8
	}
	if rate, known := r.rates[r.file]; known {
		return rate
	}
	return guessedRate
}

func (r *reader) time(bytes int64) time.Duration {
	return time.Duration(min(float64(bytes)/r.rate(), 1e8) * float64(time.Second))
}

// pieces returns those that are yet to be read.
func (r *reader) pieces() (from, to int) {
	f := r.Torrent.Files[r.file]
	f.Offset += r.offset
	f.Size = max(0, f.Size-r.offset)
	return r.Torrent.PiecesOf(f)
}

// due returns the time until a piece plays.
func (r *reader) due(piece int) time.Duration {
	return r.time(int64(piece)*r.Torrent.PieceLength-r.Torrent.Files[r.file].Offset-r.begin) - r.clock.At
}

func (r *reader) advance(elapsed time.Duration, _ bitfield.Bitfield) {
	r.clock.Advance(elapsed, r.time(r.offset-r.begin), r.waiting)
}

func (r *reader) wants(piece int) bool {
	from, to := r.pieces()
	return from <= piece && piece < to
}

func (r *reader) plan(o outlook) (urgent []int, more func(int) []int) {
	from, to := r.pieces()
	if r.waiting && !o.Have.Has(from) && o.onGround(from, r.due(from)) {
		urgent = []int{from}
	}
	return urgent, func(n int) []int {
		view := playback.View{Holders: o.Holders(), Pieces: r.Torrent.NumPieces(), Buffer: r.buffer(o.Have), Remaining: r.due(to)}
		for piece := from; piece < to; piece++ {
			if !o.Have.Has(piece) && o.onGround(piece, r.due(piece)) {
				view.Missing = append(view.Missing, piece)
			}
		}
		view.Peers = int(slices.Max(view.Holders))
		return r.Policy.Order(view, n, r.random)
	}
}

func (r *reader) buffer(have bitfield.Bitfield) time.Duration {
	piece, to := r.pieces()
	for piece < to && have.Has(piece) {
		piece++
	}
	if piece == to {
		return r.time(r.Torrent.Files[r.file].Size-r.begin) - r.clock.At
	}
	return max(0, r.due(piece))
}

func (r *reader) status(have bitfield.Bitfield) (Status, announce.Viewing) {
	at := r.time(r.begin) + r.clock.At
	return Status{At: at, Buffer: r.buffer(have), Stalls: r.clock.Stalls, Stalled: r.clock.Stalled},
		announce.Viewing{At: r.time(r.Torrent.Files[r.file].Offset) + at, Rate: max(1, int64(r.rate()))}
}
