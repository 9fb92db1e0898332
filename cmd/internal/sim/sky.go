package sim

import (
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker/schedule"
)

const (
	mtu = 1500
	// frameOverhead is what a symbol's frame adds, with the headers of UDP, IP and Ethernet.
	frameOverhead = 74
	planTick      = 50 * time.Millisecond
)

// beam is a channel and its planner.
type beam struct {
	planner  *schedule.Beam
	torrent  *schedule.Torrent
	paper    *paperTracker // in place of those two
	symbol   int
	rate     units.Rate
	sites    []*site // that are listening
	promised bitfield.Bitfield
	planned  time.Duration
	roused   time.Duration
	released bool // some piece has stopped being promised since then
	tick     event

	sent, heard uint64 // frames
	reports     int
}

// clock is the planner's time.
func (w *world) clock() time.Time { return time.Unix(1e9, 0).Add(w.now) }

func (w *world) newBeam() *beam {
	b := &beam{symbol: wire.SymbolSize(mtu), rate: w.skyRate}
	b.planner = schedule.NewBeam(schedule.Config{Threshold: w.threshold, Auto: w.auto, Horizon: w.horizon, SymbolSize: b.symbol, Rate: w.skyRate, Coding: w.coding})
	if b.torrent = b.planner.Add(w.layout, b.symbol); w.planner == paperPlanner {
		b.paper = newPaperTracker(w.pieces())
	}
	b.tick.fire = func() { w.serve(b) }
	return b
}

// serve sends the beam's next transmission, or waits for one.
func (w *world) serve(b *beam) {
	if b.paper == nil && w.now-b.planned >= planTick {
		w.plan(b)
	}
	tr, ok := w.next(b)
	if !ok {
		if len(b.sites) > 0 {
			w.move(&b.tick, planTick)
		}
		return
	}
	symbols := tr.Generation.Leading(w.layout, tr.Lead) + tr.Combinations
	lasts := b.rate.Time(int64(symbols * (b.symbol + frameOverhead)))
	b.sent += uint64(symbols)
	// Only those that were listening at its start can use it.
	end, began := b.sent, w.now
	if b.paper == nil {
		w.after(lasts, func() { tr.Sent(w.clock(), end) })
	}
	w.after(lasts+w.skyDelay, func() { b.heard = end; w.broadcast(b, tr, began) })
	w.move(&b.tick, lasts)
}

func (w *world) next(b *beam) (schedule.Transmission, bool) {
	if b.paper != nil {
		return b.paper.next(w, b)
	}
	return b.planner.Next(w.clock())
}

// plan renews the promises, and rouses the sites for which the ground then has work.
func (w *world) plan(b *beam) {
	b.planner.Advance(w.clock())
	promised := b.torrent.Promised(w.clock())
	b.released = b.released || b.promised.Count() > promised.CountAmong(0, b.promised)
	grown := promised.Count() > promised.CountAmong(0, b.promised)
	if b.promised, b.planned = promised, w.now; grown {
		w.leaveToSky()
	}
	if !b.released || w.now-b.roused < b.planner.ReportGap()/50 {
		return
	}
	b.released, b.roused = false, w.now
	for _, s := range b.sites {
		if s.wake.place == 0 && !s.done && w.wantsGround(s) {
			w.move(&s.wake, w.skyDelay)
		}
	}
}

// tune starts a site's dish.
func (w *world) tune(s *site) {
	b := s.beam
	if b.sites = append(b.sites, s); b.tick.place == 0 {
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

const beaconInterval = 100 * time.Millisecond

func (w *world) sendReport(s *site) {
	b, whole := s.beam, s.held == w.pieces() || !s.present
	b.reports++
	if s.over = whole; b.paper != nil {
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

// leaveToSky ends the transfers of pieces that have come to be promised, but for viewers, who know better.
func (w *world) leaveToSky() {
	for _, s := range slices.Clone(w.ground.hungry) {
		for _, t := range slices.Clone(s.downloads) {
			if s.viewer == nil && w.promisedTo(s).Has(t.piece) {
				w.drop(t)
				w.offer(t.from)
			}
		}
	}
}

func (w *world) reportOf(s *site) schedule.Report {
	r := schedule.Report{Have: s.have, Hearing: true, Heard: s.beam.heard, Loss: float64(w.loss), Full: true}
	if len(s.open)+len(s.begun) > 0 {
		r.Deficits, r.Begun = map[generation.Key]int{}, map[int]bitfield.Bitfield{}
	}
	for _, o := range s.open {
		r.Deficits[o.key] = s.lacks(o.parts, o.first) - o.symbols
	}
	for piece, symbols := range s.begun {
		if !s.have.Has(piece) {
			r.Begun[piece] = symbols.Clone()
		}
	}
	if s.viewer != nil {
		r.Viewing = schedule.Viewing{At: s.player.At, Rate: int64(w.videoRate / 8)}
	}
	return r
}

func (w *world) broadcast(b *beam, tr schedule.Transmission, began time.Duration) {
	g := tr.Generation
	o := opened{key: g.Key(), parts: slices.Collect(g.Parts(w.layout)), first: g.First}
	leading := g.Leading(w.layout, tr.Lead)
	b.sites = slices.DeleteFunc(b.sites, func(s *site) bool { return s.over })
	for _, s := range b.sites {
		if s.arrived <= began && s.present {
			w.hear(s, o, leading, tr.Combinations)
		}
	}
}
