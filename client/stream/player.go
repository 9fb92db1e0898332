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

// filePlayer is the model of a player that reads one file. A player does not tell a server what it is showing, so the
// model guesses: playback moves at the file's rate from where the request began, and never passes what was read.
// The viewer's lock guards it.
type filePlayer struct {
	*Viewer
	file    int
	begin   int64 // where in the file the request began
	offset  int64 // how far it has read
	clock   playback.Clock
	waiting bool // for a piece that has not come
}

func (v *Viewer) newFilePlayer(file int, offset int64) *filePlayer {
	return &filePlayer{Viewer: v, file: file, begin: offset, offset: offset}
}

// rateLocked returns the bytes a second at which the file plays.
func (r *filePlayer) rateLocked() float64 {
	if r.Rate > 0 {
		return float64(r.Rate) / 8
	}
	if rate, known := r.rates[r.file]; known {
		return rate
	}
	return guessedRate
}

func (r *filePlayer) playTimeLocked(bytes int64) time.Duration {
	return time.Duration(min(float64(bytes)/r.rateLocked(), 1e8) * float64(time.Second))
}

// piecesLocked returns the range of pieces that are yet to be read.
func (r *filePlayer) piecesLocked() (from, to int) {
	f := r.Torrent.Files[r.file]
	f.Offset += r.offset
	f.Size = max(0, f.Size-r.offset)
	return r.Torrent.PiecesOf(f)
}

// dueLocked returns the time until a piece plays.
func (r *filePlayer) dueLocked(piece int) time.Duration {
	inFile := int64(piece)*r.Torrent.PieceLength - r.Torrent.Files[r.file].Offset
	return r.playTimeLocked(inFile-r.begin) - r.clock.At
}

func (r *filePlayer) advanceLocked(elapsed time.Duration, _ bitfield.Bitfield) {
	r.clock.Advance(elapsed, r.playTimeLocked(r.offset-r.begin), r.waiting)
}

func (r *filePlayer) wantsLocked(piece int) bool {
	from, to := r.piecesLocked()
	return from <= piece && piece < to
}

func (r *filePlayer) planLocked(o outlook) (urgent []int, more func(int) []int) {
	from, to := r.piecesLocked()
	if r.waiting && !o.Have.Has(from) && o.onGround(from, r.dueLocked(from)) {
		urgent = []int{from}
	}
	return urgent, func(n int) []int {
		view := playback.View{
			Holders:   o.Holders(),
			Pieces:    r.Torrent.NumPieces(),
			Buffer:    r.bufferLocked(o.Have),
			Remaining: r.dueLocked(to),
		}
		for piece := from; piece < to; piece++ {
			if !o.Have.Has(piece) && o.onGround(piece, r.dueLocked(piece)) {
				view.Missing = append(view.Missing, piece)
			}
		}
		view.Peers = int(slices.Max(view.Holders))
		return r.Policy.Order(view, n, r.random)
	}
}

// bufferLocked returns how long playback can go on with the pieces that have come.
func (r *filePlayer) bufferLocked(have bitfield.Bitfield) time.Duration {
	piece, to := r.piecesLocked()
	for piece < to && have.Has(piece) {
		piece++
	}
	if piece == to {
		return r.playTimeLocked(r.Torrent.Files[r.file].Size-r.begin) - r.clock.At
	}
	return max(0, r.dueLocked(piece))
}

func (r *filePlayer) statusLocked(have bitfield.Bitfield) (Status, announce.Viewing) {
	at := r.playTimeLocked(r.begin) + r.clock.At
	status := Status{At: at, Buffer: r.bufferLocked(have), Stalls: r.clock.Stalls, Stalled: r.clock.Stalled}
	// The tracker counts time from the start of the torrent, not of the file.
	inTorrent := r.playTimeLocked(r.Torrent.Files[r.file].Offset) + at
	return status, announce.Viewing{At: inTorrent, Rate: max(1, int64(r.rateLocked()))}
}
