package sim

import (
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/ideal"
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
	b.torrent = b.planner.Add(w.layout, b.symbol)
	if w.planner == paperPlanner {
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
	end := b.sent
	began := w.now
	if b.paper == nil {
		w.after(lasts, func() { tr.Sent(w.clock(), end) })
	}
	w.after(lasts+w.skyDelay, func() {
		b.heard = end
		w.broadcast(b, tr, began)
	})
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
	b.promised = promised
	b.planned = w.now
	if grown {
		w.leaveToSky()
	}
	if !b.released || w.now-b.roused < b.planner.ReportGap()/50 {
		return
	}
	b.released = false
	b.roused = w.now
	for _, s := range b.sites {
		if s.wake.place == 0 && !s.done && w.wantsGround(s) {
			w.move(&s.wake, w.skyDelay)
		}
	}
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

func (w *world) broadcast(b *beam, tr schedule.Transmission, began time.Duration) {
	burst := ideal.NewBurst(w.layout, tr.Generation, tr.Lead, tr.Combinations)
	b.sites = slices.DeleteFunc(b.sites, func(s *site) bool { return s.over })
	for _, s := range b.sites {
		if s.arrived <= began && s.present {
			s.Hear(burst, w.lost)
		}
	}
}
