package webseed

import (
	"errors"
	"sort"
	"time"

	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const (
	// A seed's allowance of wrong pieces is as many as make allowanceBytes, but from minAllowance to maxAllowance.
	// Each right piece earns it wrongPerRight more. One file gets half the allowance, and one for each right piece.
	allowanceBytes = 32 << 20
	minAllowance   = 6
	maxAllowance   = 16
	wrongPerRight  = 4
	// doubtAfter is the misses in a row after which a seed is only sampled, until a piece is right again.
	doubtAfter = 2
	// pauseAfter is the misses in a row after which each further one pauses the seed.
	pauseAfter = 32

	firstPause = time.Second
	lastPause  = 2 * time.Minute
	// What a seed lacked is asked for again after firstRecheck, then ever less often: a mirror may catch up.
	firstRecheck = 2 * time.Second
	lastRecheck  = 10 * time.Minute
)

// tally counts the pieces that passed and failed their hash.
type tally struct{ right, wrong int }

// seed is what is known of one server. A miss is a piece that it sent wrong, or lacks. The pool's lock guards it.
type seed struct {
	torrent   *torrentfile.Torrent
	url, host string

	habits
	runs    int     // that are under way
	maxRuns int     // that the server tolerates at once
	parked  *reader // left by the last run for the next; may be nil

	proven bool // the last piece was right
	misses int  // in a row
	next   int  // the piece from which to look for the next run

	total     tally
	files     map[int]tally // by the file in which a piece begins
	discarded int64         // bytes that came ahead of those asked for

	avoided   bitfield.Bitfield // pieces not to ask for until the next recheck
	wrongOnce bitfield.Bitfield // pieces that have used up their first chance
	hopeless  bitfield.Bitfield // pieces never to ask for again
	recheck   time.Duration     // the latest wait for a recheck
	recheckAt time.Time         // zero if there is nothing to ask for again

	pause       time.Duration
	pausedUntil time.Time
	askedToWait time.Time // by Retry-After, which also holds back the runs that are under way

	toldOfMiss, toldGivenUp bool // the user has had these warnings
}

func newSeed(t *torrentfile.Torrent, url, host string) *seed {
	pieces := t.NumPieces()
	return &seed{
		torrent:   t,
		url:       url,
		host:      host,
		maxRuns:   workers,
		files:     map[int]tally{},
		avoided:   bitfield.New(pieces),
		wrongOnce: bitfield.New(pieces),
		hopeless:  bitfield.New(pieces),
	}
}

func (s *seed) allowance() int {
	return int(min(max(allowanceBytes/s.torrent.PieceLength, minAllowance), maxAllowance))
}

// givenUp reports whether the seed has cost too much for what it brought.
func (s *seed) givenUp() bool {
	tooWrong := s.total.wrong >= s.allowance()+wrongPerRight*s.total.right
	return tooWrong || s.discarded > 2*s.torrent.Size+allowanceBytes
}

// runLimit returns how many runs may be under way.
func (s *seed) runLimit() int {
	if !s.proven || s.sequential {
		return 1
	}
	return s.maxRuns
}

func (s *seed) ready(now time.Time) bool {
	return s.runs < s.runLimit() && !now.Before(s.pausedUntil) && !now.Before(s.askedToWait) && !s.givenUp()
}

// note records the outcome of a piece. It says whether its run should go on, and what to tell the user, if anything.
func (s *seed) note(now time.Time, piece int, err error) (goOn bool, warning string) {
	lack, lacking := errors.AsType[lackError](err)
	switch {
	case err == nil:
		s.noteRight(now, piece)
		goOn = true
	case errors.Is(err, errOvertaken):
		goOn = true
	case errors.Is(err, errResting):
	case errors.Is(err, errIgnoresRanges):
		s.next = 0
	case errors.Is(err, storage.ErrHash):
		s.noteWrong(piece)
		warning = s.noteMiss(now, piece, piece+1)
		goOn = s.misses < doubtAfter && !s.avoided.Has(piece+1)
	case lacking:
		_, end := s.torrent.PiecesOf(s.torrent.Files[lack.file])
		warning = s.noteMiss(now, int(lack.from/s.torrent.PieceLength), end)
	default:
		warning = s.noteFailure(now, piece, err)
	}
	if s.givenUp() && !s.toldGivenUp {
		s.toldGivenUp = true
		warning = "giving up a web seed, since most of what it sends is of no use"
	}
	return goOn && !s.givenUp(), warning
}

func (s *seed) noteRight(now time.Time, piece int) {
	// What follows a right sample is likely right too, and a sequential seed has it at hand.
	if s.misses >= doubtAfter || s.sequential {
		s.next = piece + 1
	}
	if now.Sub(s.askedToWait) > lastPause {
		s.maxRuns = workers
	}
	s.proven = true
	s.misses = 0
	s.pause = 0
	s.total.right++
	file := s.fileOf(piece)
	count := s.files[file]
	count.right++
	s.files[file] = count
}

// noteWrong gives a piece two chances, and its file a few.
func (s *seed) noteWrong(piece int) {
	if s.wrongOnce.Has(piece) {
		s.hopeless.Set(piece)
	}
	s.wrongOnce.Set(piece)
	s.total.wrong++
	file := s.fileOf(piece)
	count := s.files[file]
	count.wrong++
	s.files[file] = count
	if count.wrong < s.allowance()/2+count.right {
		return
	}
	from, to := s.torrent.PiecesOf(s.torrent.Files[file])
	for other := from; other < to; other++ {
		s.hopeless.Set(other)
		s.avoided.Set(other)
	}
}

// noteMiss leaves the pieces from..to-1 to others.
func (s *seed) noteMiss(now time.Time, from, to int) (warning string) {
	for piece := from; piece < to; piece++ {
		s.avoided.Set(piece)
	}
	if s.recheckAt.IsZero() {
		s.recheck = min(max(firstRecheck, 2*s.recheck), lastRecheck)
		s.recheckAt = now.Add(s.recheck)
	}
	s.proven = false
	s.misses++
	if s.misses >= pauseAfter {
		s.backOff(now)
	}
	if s.toldOfMiss {
		return ""
	}
	s.toldOfMiss = true
	return "a web seed differs from the torrent; the pieces that it lacks are left to others"
}

// noteFailure pauses the seed after a fault that may pass.
func (s *seed) noteFailure(now time.Time, piece int, err error) (warning string) {
	s.proven = false
	if busy, ok := errors.AsType[busyError](err); ok {
		if until := now.Add(busy.wait); until.After(s.askedToWait) {
			s.askedToWait = until
		}
		if s.runs > 1 { // it may be the number of connections that the server minds
			s.maxRuns = min(s.maxRuns, s.runs-1)
		}
	} else { // the fault may be this file's alone, so the others come first
		_, end := s.torrent.PiecesOf(s.torrent.Files[s.fileOf(piece)])
		s.next = max(end, piece+1)
	}
	if now.Before(s.pausedUntil) { // another run has met the same fault
		return ""
	}
	if s.pause == 0 {
		warning = "a web seed fails"
	}
	s.backOff(now)
	return warning
}

func (s *seed) backOff(now time.Time) {
	s.pause = min(max(firstPause, 2*s.pause), lastPause)
	s.pausedUntil = now.Add(s.pause)
}

// fileOf returns the file in which a piece begins.
func (s *seed) fileOf(piece int) int {
	return min(fileAt(s.torrent, int64(piece)*s.torrent.PieceLength), len(s.torrent.Files)-1)
}

// fileAt returns the first file that ends after an offset in the piece space, or the number of files if none does.
func fileAt(t *torrentfile.Torrent, offset int64) int {
	return sort.Search(len(t.Files), func(i int) bool { return t.Files[i].Offset+t.Files[i].Size > offset })
}
