package sim

import (
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/tracker/schedule"
)

const paperReportInterval = time.Second

// paperTracker is Klasen's Algorithm 1 alone: a piece is sent when enough dishes lack it. It promises
// nothing, so they fetch from the ground meanwhile, and it repairs nothing.
type paperTracker struct {
	lack    []int
	resting []time.Duration // until the reports on a piece's last sending are in
	waiting []generation.Generation
}

func newPaperTracker(pieces int) *paperTracker {
	return &paperTracker{lack: make([]int, pieces), resting: make([]time.Duration, pieces)}
}

func (p *paperTracker) take(s *site) {
	if s.told.Len() == 0 {
		s.told = bitfield.New(len(p.lack))
		for piece := range p.lack {
			p.lack[piece]++
		}
	}
	have := s.have
	if !s.present {
		have = bitfield.Full(len(p.lack))
	}
	for piece := range have.Without(s.told) {
		p.lack[piece]--
	}
	s.told.Add(have)
}

func (p *paperTracker) next(w *world, b *beam) (schedule.Transmission, bool) {
	if len(p.waiting) == 0 {
		best := -1
		for piece, lack := range p.lack {
			if lack >= w.threshold && w.now >= p.resting[piece] && (best < 0 || lack > p.lack[best]) {
				best = piece
			}
		}
		if best < 0 {
			return schedule.Transmission{}, false
		}
		p.waiting = w.layout.Cut([]int{best}, b.symbol)
		p.resting[best] = w.now + 2*b.rate.Time(w.layout.PieceLength) + w.skyDelay + paperReportInterval + 2*w.groundDelay
	}
	g := p.waiting[0]
	p.waiting = p.waiting[1:]
	return schedule.Transmission{Generation: g, Lead: generation.Sources}, true
}
