package sim

import (
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/tracker/schedule"
)

const paperReportInterval = time.Second

// paperTracker is Algorithm 1 of Klasen's paper and nothing more: a piece is sent when enough dishes lack it.
// It makes no promises, so sites fetch from the ground meanwhile, and it sends no repairs.
type paperTracker struct {
	lack      []int                   // by piece, how many dishes lack it
	notBefore []time.Duration         // by piece, when the reports on its last broadcast will have arrived
	waiting   []generation.Generation // what is left to send of the current piece
}

func newPaperTracker(pieces int) *paperTracker {
	return &paperTracker{lack: make([]int, pieces), notBefore: make([]time.Duration, pieces)}
}

// applyReport updates the counts with what a site holds now. A site that has left lacks nothing.
func (p *paperTracker) applyReport(s *site) {
	if s.reportedHave.Len() == 0 {
		s.reportedHave = bitfield.New(len(p.lack))
		for piece := range p.lack {
			p.lack[piece]++
		}
	}
	have := s.have
	if !s.present {
		have = bitfield.Full(len(p.lack))
	}
	for piece := range have.Without(s.reportedHave) {
		p.lack[piece]--
	}
	s.reportedHave.Add(have)
}

// next returns the next generation to send. When a piece is done, it moves on to the one that most dishes lack.
func (p *paperTracker) next(w *world, b *beam) (schedule.Transmission, bool) {
	if len(p.waiting) == 0 {
		best := -1
		for piece, lack := range p.lack {
			if lack >= w.threshold && w.now >= p.notBefore[piece] && (best < 0 || lack > p.lack[best]) {
				best = piece
			}
		}
		if best < 0 {
			return schedule.Transmission{}, false
		}
		p.waiting = w.layout.Cut([]int{best}, b.symbol)
		airTime := b.rate.Time(w.layout.PieceLength)
		p.notBefore[best] = w.now + 2*airTime + w.skyDelay + paperReportInterval + 2*w.groundDelay
	}
	g := p.waiting[0]
	p.waiting = p.waiting[1:]
	return schedule.Transmission{Generation: g, Lead: generation.Sources}, true
}
