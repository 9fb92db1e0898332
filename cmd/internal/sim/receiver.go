package sim

import (
	"math"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/ideal"
	"github.com/sattorrent/sattorrent/tracker/schedule"
)

const beaconInterval = 100 * time.Millisecond

// receiver is a site's dish, and the reports that the site sends about it.
type receiver struct {
	ideal.Receiver
	beam         *beam
	dish         *schedule.Dish    // the planner's record of it; nil under the paper's tracker
	report       event             // its next report
	reported     bool              // the planner has had its first report
	reportedLast bool              // it has reported that it is complete or gone, and listens no more
	reportedHave bitfield.Bitfield // the pieces that the paper's tracker knows it to hold
}

func (w *world) newReceiver(s *site, b *beam) *receiver {
	return &receiver{beam: b, Receiver: ideal.Receiver{
		Layout:     w.layout,
		SymbolSize: b.symbol,
		Have:       s.have,
		Gain:       func(piece int) { w.gain(s, piece) },
		Forgetful:  b.paper != nil,
	}}
}

// startDish makes a site that has just arrived listen to its beam, and schedules its first report.
func (w *world) startDish(s *site) {
	b := s.beam
	b.sites = append(b.sites, s)
	if !b.tick.scheduled() {
		w.schedule(&b.tick, 0)
	}
	s.report.fire = func() { w.sendReport(s) }
	if b.paper != nil {
		// The site learns its first peers from the next broadcast of metadata.
		w.schedule(&s.wake, w.metadataInterval-w.now%max(1, w.metadataInterval))
		w.schedule(&s.report, w.groundDelay)
		return
	}

	s.dish = b.torrent.NewDish()
	s.dish.Arriving(w.clock(), s.held > 0)
	b.promised = b.torrent.Promised(w.clock())
	// The site announces, learns the group from the answer, and reports once it has heard a beacon there.
	untilBeacon := time.Duration(w.random.Float64() * float64(beaconInterval))
	w.schedule(&s.report, 2*w.groundDelay+w.skyDelay+untilBeacon)
}

// sendReport tells the tracker what a site holds, and schedules the next report unless this one is the last.
func (w *world) sendReport(s *site) {
	b := s.beam
	last := s.held == w.pieces() || !s.present
	b.reports++
	s.reportedLast = last
	if b.paper != nil {
		b.paper.applyReport(s)
	} else {
		w.reportToPlanner(s)
	}
	if !last {
		w.schedule(&s.report, w.reportWait(b)+w.groundDelay)
	}
}

// reportToPlanner applies a report, and wakes the site when the plan that follows from it would arrive.
func (w *world) reportToPlanner(s *site) {
	s.dish.Update(w.clock(), w.reportOf(s))
	if s.reportedLast {
		s.dish.Leave()
	}
	if s.wake.scheduled() {
		return
	}
	if !s.reported {
		s.reported = true
		s.beam.promised = s.beam.torrent.Promised(w.clock())
	}
	w.schedule(&s.wake, planTick+w.groundDelay+w.skyDelay)
}

func (w *world) reportWait(b *beam) time.Duration {
	if b.paper != nil {
		return paperReportInterval
	}
	return b.torrent.ReportInterval(w.clock())
}

func (w *world) reportOf(s *site) schedule.Report {
	r := schedule.Report{Have: s.have, Hearing: true, Heard: s.beam.heard, Loss: float64(w.loss), Full: true}
	r.Deficits, r.Begun = s.Unfinished()
	if s.viewer != nil {
		r.Viewing = schedule.Viewing{At: s.player.At, Rate: int64(w.videoRate / 8)}
	}
	return r
}

// lost draws how many of n frames are lost, from the binomial distribution. For a large mean it uses the normal
// distribution, which is close and faster.
func (w *world) lost(n int) (lost int) {
	p := float64(w.loss)
	if mean := float64(n) * p; mean > 30 {
		return max(0, min(n, int(math.Round(mean+w.random.NormFloat64()*math.Sqrt(mean*(1-p))))))
	}

	// Walk up the distribution until its sum passes a uniform draw.
	chance := math.Pow(1-p, float64(n))
	draw := w.random.Float64()
	for draw > chance && lost < n {
		draw -= chance
		chance = chance * float64(n-lost) / float64(lost+1) * p / (1 - p)
		lost++
	}
	return lost
}
