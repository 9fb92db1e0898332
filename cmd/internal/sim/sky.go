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
	// frameOverhead is the bytes that a symbol's frame adds to it, with the headers of UDP, IP and Ethernet.
	frameOverhead = 74
	planTick      = 50 * time.Millisecond
)

// beam is one broadcast channel and its planner.
type beam struct {
	planner *schedule.Beam
	torrent *schedule.Torrent
	paper   *paperTracker // if set, it plans in place of planner and torrent
	symbol  int           // the size of a symbol, in bytes
	rate    units.Rate
	sites   []*site // those that are listening
	tick    event   // the next call of serve

	promised bitfield.Bitfield
	planned  time.Duration // when promised was last renewed
	lastWake time.Duration // when idle sites were last woken to use the ground
	released bool          // some promise has been withdrawn since lastWake

	sent    uint64 // frames that the uplink has begun to send
	heard   uint64 // frames that have reached the dishes
	reports int
}

// clock returns the simulated time as a time.Time, which is what the planner takes.
func (w *world) clock() time.Time { return time.Unix(1e9, 0).Add(w.now) }

func (w *world) newBeam() *beam {
	b := &beam{symbol: wire.SymbolSize(mtu), rate: w.skyRate}
	b.planner = schedule.NewBeam(schedule.Config{
		Threshold:  w.threshold,
		Auto:       w.auto,
		Horizon:    w.horizon,
		SymbolSize: b.symbol,
		Rate:       w.skyRate,
		Coding:     w.coding,
	})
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
			w.schedule(&b.tick, planTick)
		}
		return
	}

	symbols := tr.Generation.Leading(w.layout, tr.Lead) + tr.Combinations
	lasts := b.rate.Time(int64(symbols * (b.symbol + frameOverhead)))
	b.sent += uint64(symbols)
	end := b.sent
	began := w.now
	if b.paper == nil {
		w.after(lasts, func() { tr.Sent(w.clock(), end) })
	}
	w.after(lasts+w.skyDelay, func() {
		b.heard = end
		w.broadcast(b, tr, began)
	})
	w.schedule(&b.tick, lasts)
}

func (w *world) next(b *beam) (schedule.Transmission, bool) {
	if b.paper != nil {
		return b.paper.next(w, b)
	}
	return b.planner.Next(w.clock())
}

// plan renews the promises. If some were withdrawn, it wakes the idle sites that now need the ground.
func (w *world) plan(b *beam) {
	b.planner.Advance(w.clock())
	promised := b.torrent.Promised(w.clock())
	kept := promised.CountAmong(0, b.promised)
	b.released = b.released || b.promised.Count() > kept
	grown := promised.Count() > kept
	b.promised = promised
	b.planned = w.now
	if grown {
		w.leaveToSky()
	}

	if !b.released || w.now-b.lastWake < b.planner.ReportGap()/50 {
		return
	}
	b.released = false
	b.lastWake = w.now
	for _, s := range b.sites {
		if !s.wake.scheduled() && !s.done && w.wantsGround(s) {
			w.schedule(&s.wake, w.skyDelay)
		}
	}
}

// leaveToSky cancels the downloads of pieces that are now promised. Viewers keep theirs, because they judge for
// themselves whether the sky will be in time.
func (w *world) leaveToSky() {
	for _, s := range slices.Clone(w.ground.interestedSites) {
		for _, t := range slices.Clone(s.downloads) {
			if s.viewer == nil && w.promisedTo(s).Has(t.piece) {
				w.endTransfer(t)
				w.fillUploadSlots(t.from)
			}
		}
	}
}

// broadcast delivers a transmission to the sites that were already listening when it began.
func (w *world) broadcast(b *beam, tr schedule.Transmission, began time.Duration) {
	burst := ideal.NewBurst(w.layout, tr.Generation, tr.Lead, tr.Combinations)
	b.sites = slices.DeleteFunc(b.sites, func(s *site) bool { return s.reportedLast })
	for _, s := range b.sites {
		if s.arrived <= began && s.present {
			s.Hear(burst, w.lost)
		}
	}
}
