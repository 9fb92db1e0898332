package webseed

import (
	"iter"
	"math/rand/v2"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
)

// stretch is the pieces from..to-1.
type stretch struct{ from, to int }

func (s stretch) len() int { return s.to - s.from }

// choose returns the pieces from..to-1 to ask the seed for next, which are wanted and open. There may be none.
func (s *seed) choose(now time.Time, wanted bitfield.Bitfield, open func(int) bool) (from, to int) {
	candidates := func(yield func(int) bool) {
		for piece := range wanted.Without(s.avoided) {
			if open(piece) && !yield(piece) {
				return
			}
		}
	}
	var chosen stretch
	if s.misses >= doubtAfter {
		chosen = s.sample(candidates)
	} else {
		chosen = s.nextRun(candidates)
	}
	if chosen.len() > 0 {
		return chosen.from, chosen.to
	}

	// Nothing was found, so look again from the start, and then among the pieces that are due for a recheck.
	switch {
	case s.next > 0:
		s.next = 0
	case !s.recheckAt.IsZero() && now.After(s.recheckAt):
		s.avoided = s.hopeless.Clone()
		s.recheckAt = time.Time{}
	default:
		return 0, 0
	}
	return s.choose(now, wanted, open)
}

// nextRun returns the first candidates in a row from s.next on: only one, unless the last piece was right.
func (s *seed) nextRun(candidates iter.Seq[int]) (r stretch) {
	most := 1
	if s.proven {
		most = int(max(1, runSize/s.torrent.PieceLength))
	}
	for piece := range candidates {
		switch {
		case piece < s.next:
		case r.len() == 0:
			r = stretch{piece, piece + 1}
		case piece == r.to && r.len() < most:
			r.to++
		default:
			return r
		}
	}
	return r
}

// sample returns the one piece that is likeliest to be right after a row of misses. That is the middle of the
// longest stretch of candidates, in a file with the best record.
func (s *seed) sample(candidates iter.Seq[int]) stretch {
	var best stretch
	var bestScore, equals int
	for c := range s.stretches(candidates) {
		count := s.files[s.fileOf(c.from)]
		score := count.right - count.wrong
		better := score > bestScore || (score == bestScore && c.len() > best.len())
		switch {
		case best.len() == 0 || better:
			best = c
			bestScore = score
			equals = 1
		case score == bestScore && c.len() == best.len():
			// Neighbours tend to have changed together, so each of the equals gets the same chance.
			equals++
			if rand.IntN(equals) == 0 {
				best = c
			}
		}
	}
	if best.len() == 0 {
		return best
	}
	piece := best.from + (best.len()-1)/2
	if s.sequential { // the middle would cost all that lies before it
		piece = best.from
	}
	return stretch{piece, piece + 1}
}

// stretches groups the candidates that are in a row and begin in one file.
func (s *seed) stretches(candidates iter.Seq[int]) iter.Seq[stretch] {
	return func(yield func(stretch) bool) {
		var current stretch
		var fileEnd int
		for piece := range candidates {
			if piece == current.to && piece < fileEnd {
				current.to++
				continue
			}
			if current.len() > 0 && !yield(current) {
				return
			}
			current = stretch{piece, piece + 1}
			_, fileEnd = s.torrent.PiecesOf(s.torrent.Files[s.fileOf(piece)])
		}
		if current.len() > 0 {
			yield(current)
		}
	}
}
