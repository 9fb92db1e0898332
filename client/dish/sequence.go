package dish

import (
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// reach is how far a symbol's number may lie from the last signed frame's.
	reach = 1 << 17
	// lossMemory is about how many frames the loss rate is averaged over.
	lossMemory = 4096
	// lossPrior keeps one lost beacon among the first few from looking like a storm.
	lossPrior = 64
)

// sequence follows a beam's frame numbers, to refuse replays and measure loss.
// Only signed frames move it, so a forger cannot make true frames look old.
type sequence struct {
	start  wire.Seq               // frames up to this one were sent before we announced
	signed wire.Seq               // the last signed frame
	seen   [2 * reach / 64]uint64 // a ring with a bit for each number that is near signed

	since        int  // frames accepted since the last signed one
	spilled      bool // the socket has overflowed since then
	heard, total int  // recent frames, for the loss rate
	reception    announce.Reception
}

func newSequence(start wire.Seq) sequence { return sequence{start: start, signed: start} }

// near reports whether an unsigned frame can belong to this beam's present.
func (s *sequence) near(seq wire.Seq) bool { return seq-s.signed+reach < 2*reach }

// bit returns the place in seen of a frame's number.
func (s *sequence) bit(seq wire.Seq) (*uint64, uint64) {
	return &s.seen[seq/64%wire.Seq(len(s.seen))], 1 << (seq % 64)
}

// isOld reports whether a near frame has been seen, or was sent before we announced.
func (s *sequence) isOld(seq wire.Seq) bool {
	word, mask := s.bit(seq)
	return seq <= s.start || *word&mask != 0
}

// markSeen records a near frame that is new.
func (s *sequence) markSeen(seq wire.Seq) {
	word, mask := s.bit(seq)
	*word |= mask
	s.since++
}

// advance moves on to a signed frame that is newer than the last. The gap before it
// counts as loss only if the beam was being heard: an outage says nothing of
// the redundancy that is needed afterwards.
func (s *sequence) advance(seq wire.Seq, hearing bool) {
	if !s.near(seq) {
		clear(s.seen[:])
	} else {
		for old := s.signed - reach; old != seq-reach; old++ {
			word, mask := s.bit(old)
			*word &^= mask
		}
		if hearing {
			s.count(int(seq-s.signed), s.since+1)
		}
	}
	for s.total > lossMemory {
		s.heard /= 2
		s.total /= 2
	}
	s.signed = seq
	s.since = 0
	s.spilled = false
}

// count records the frames between two signed ones. What this host had no room for is not the path's
// loss: that would call for more redundancy, where the cure is a slower beam.
func (s *sequence) count(sent, heard int) {
	missed := uint64(max(0, sent-heard))
	s.reception.Frames += uint64(sent)
	if s.spilled {
		s.reception.Spilled += missed
		return
	}
	s.heard += heard
	s.total += sent
	s.reception.Lost += missed
}

func (s *sequence) loss() float64 {
	return float64(max(0, s.total-s.heard)) / float64(max(s.total, lossPrior))
}
