package sim

import (
	"math"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/ideal"
	"github.com/sattorrent/sattorrent/tracker/schedule"
)

const beaconInterval = 100 * time.Millisecond

// receiver is a site's dish.
type receiver struct {
	ideal.Receiver
	beam           *beam
	dish           *schedule.Dish
	report         event
	reported, over bool
	told           bitfield.Bitfield // to the paper's tracker
}

func (w *world) newReceiver(s *site, b *beam) *receiver {
	return &receiver{beam: b, Receiver: ideal.Receiver{
		Layout: w.layout, SymbolSize: b.symbol, Have: s.have, Gain: func(piece int) { w.gain(s, piece) }, Forgetful: b.paper != nil,
	}}
}

// tune starts a site's dish.
func (w *world) tune(s *site) {
	b := s.beam
	b.sites = append(b.sites, s)
	if b.tick.place == 0 {
		w.move(&b.tick, 0)
	}
	s.report.fire = func() { w.sendReport(s) }
	if b.paper != nil { // its first peers come with the next broadcast of metadata
		w.move(&s.wake, w.metadataInterval-w.now%max(1, w.metadataInterval))
		w.move(&s.report, w.groundDelay)
		return
	}
	s.dish = b.torrent.NewDish()
	s.dish.Arriving(w.clock(), s.held > 0)
	b.promised = b.torrent.Promised(w.clock())
	// It reports when it has heard a beacon, which the tracker's answer has told it where to find.
	w.move(&s.report, 2*w.groundDelay+w.skyDelay+time.Duration(w.random.Float64()*float64(beaconInterval)))
}

func (w *world) sendReport(s *site) {
	b := s.beam
	whole := s.held == w.pieces() || !s.present
	b.reports++
	s.over = whole
	if b.paper != nil {
		b.paper.take(s)
	} else if s.dish.Update(w.clock(), w.reportOf(s)); whole {
		s.dish.Leave()
	}
	if first := !s.reported; b.paper == nil && s.wake.place == 0 {
		s.reported = true
		if first {
			b.promised = b.torrent.Promised(w.clock())
		}
		w.move(&s.wake, planTick+w.groundDelay+w.skyDelay)
	}
	if !whole {
		w.move(&s.report, w.reportWait(b)+w.groundDelay)
	}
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

// lost draws how many of n frames are lost.
func (w *world) lost(n int) (lost int) {
	p := float64(w.loss)
	if mean := float64(n) * p; mean > 30 {
		return max(0, min(n, int(math.Round(mean+w.random.NormFloat64()*math.Sqrt(mean*(1-p))))))
	}
	chance := math.Pow(1-p, float64(n))
	for u := w.random.Float64(); u > chance && lost < n; lost++ {
		u -= chance
		chance = chance * float64(n-lost) / float64(lost+1) * p / (1 - p)
	}
	return lost
}
