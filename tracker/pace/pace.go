// Package pace finds the rate at which a beam's receivers can take it. Their reports and
// the time go in, and a rate comes out. It is pure, and imports only leaves.
//
// It has two loops. The brake answers within one report, before anything is lost: it
// holds the beam back while the receivers' buffers are filling. The rounds move the rate
// itself: down by what was lost to overflow or congestion, and up, ever faster, while nothing is.
package pace

import (
	"math"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/units"
)

// The rates that a beam may have. Below MinRate a beacon would come too seldom for a dish to wait for it.
const (
	MinRate units.Rate = 128_000
	MaxRate units.Rate = 100_000_000_000
)

const (
	// One site in outliers is not waited for, and of two or more at least one.
	outliers = 10
	// quorum is the sites that speak for any crowd.
	quorum = 32
	// A site's loss is judged on half a report gap of frames, so that a short queue cannot hide it, and on
	// minFrames at least.
	minFrames = 100
	frameBits = 8 * 1500
	// lossMemory is the frames that it takes a dish to forget some loss.
	lossMemory = 10_000
	// A round needs this share of its rate to have been used before that is raised.
	saturated = 0.75
	// A rate is lowered if less than this share of it could be sent for flatOutTime.
	unreached   = 0.6
	flatOutTime = 500 * time.Millisecond

	tolerance = 0.01 // of loss, beside what chance explains
	cutMargin = 0.94 // below what arrived, so that queues drain
	deepest   = 0.25 // cut
	// The rate grows by a share that is itself multiplied by quickening in each calm round. It starts
	// low after congestion, which a queue hides for a while, and less so after overflow, which the brake foresees.
	congestedGrowth, spilledGrowth, fullGrowth = 0.002, 0.1, 2.0
	quickening                                 = 1.3
	// Loss that stays through so many cuts is not congestion.
	trials = 2
	// After a rest the rate may grow at once, or is the given one again.
	restTime = 5 * time.Second
)

// Beam is a beam at one moment.
type Beam struct {
	Seq       uint64 // of its last frame
	Bytes     int64  // on the wire so far
	Dishes    int
	ReportGap time.Duration
	// Backlogged says that it has more to send.
	Backlogged bool
	// Blind says that it also serves sites that cannot report, which must not be left behind.
	Blind bool
}

// Governor sets one beam's rate. It is not safe for concurrent use.
type Governor struct {
	given units.Rate
	find  bool

	rate           units.Rate
	growth         float64
	chance         float64 // the loss that the path has at any rate
	doubt          *cut    // while the cause of the last loss is not certain
	cutAt          uint64  // the last frame before the last cut
	congestedUntil uint64  // the frame up to which the sites remember loss that is past
	used           time.Time
	round          round
	meter          meter
	flatOut        meter      // while nothing but the sending host holds the beam back
	flatOutAt      units.Rate // the rate all that while
	brake          brake
}

// cut is the state before the rate was lowered for loss.
type cut struct {
	rate         units.Rate
	growth, loss float64
	tried        int // cuts since then
}

// round gathers what the sites heard of the frames that were sent at the present rate.
type round struct {
	seq      uint64
	enough   uint64 // frames, to judge a site on
	sites    map[announce.PeerID]announce.Reception
	answered time.Time // when the first site had enough of them
}

// New returns a governor. If it is to find the rate, it starts at the given one. Otherwise that
// is a ceiling, and only the receivers' own buffers hold the beam below it.
func New(rate units.Rate, find bool) *Governor {
	return &Governor{given: rate, find: find, rate: rate, growth: fullGrowth, round: round{enough: minFrames, sites: map[announce.PeerID]announce.Reception{}}, brake: brake{sites: map[announce.PeerID]strain{}}}
}

// Rate returns the rate to plan for.
func (g *Governor) Rate() units.Rate { return g.rate }

// Hear takes a site's account of the frames up to heard.
func (g *Governor) Hear(now time.Time, site announce.PeerID, heard uint64, r announce.Reception) {
	g.brake.hear(now, site, r.Fill)
	sum, known := g.round.sites[site]
	since := g.round.seq
	if r.Spilled > 0 { // a site that overflows is rounds behind the others
		since = g.cutAt
	}
	if heard < since+r.Frames || !known && len(g.round.sites) >= 2*quorum {
		return
	}
	sum.Frames += r.Frames
	sum.Lost += r.Lost
	sum.Spilled += r.Spilled
	g.round.sites[site] = sum
	if sum.Frames >= g.round.enough && g.round.answered.IsZero() {
		g.round.answered = now
	}
}

// Expect returns the loss to allow for at a site that has reported some. What congestion caused will not recur.
func (g *Governor) Expect(heard uint64, loss float64) float64 {
	if heard < g.congestedUntil {
		return min(loss, g.chance+tolerance)
	}
	return loss
}

// Step returns the rate to send at. Call it more often than reports come.
func (g *Governor) Step(now time.Time, b Beam) units.Rate {
	g.meter.read(now, b, b.ReportGap)
	if b.Dishes > 0 {
		g.used = now
	} else if now.Sub(g.used) > restTime {
		g.growth = fullGrowth
		g.doubt = nil
		g.chance = 0
		if !g.find {
			g.rate = g.given
		}
	}
	ceiling := g.given
	if g.find && !b.Blind {
		ceiling = MaxRate
	}
	if g.followSender(now, b) || b.Dishes == 0 || g.judge(now, b) || g.rate > ceiling {
		g.rate = min(max(g.rate, MinRate), ceiling)
		clear(g.round.sites)
		g.round = round{seq: b.Seq, enough: max(minFrames, uint64(float64(g.rate)*min(b.ReportGap, time.Second).Seconds()/2/frameBits)), sites: g.round.sites}
	}
	return max(MinRate, g.brake.apply(now, b, g.rate, g.meter.rate))
}

// followSender lowers a rate that has been found but cannot be sent, and reports whether it did.
// A host whose own queue holds the sender back loses nothing, so no site would ever tell of that.
func (g *Governor) followSender(now time.Time, b Beam) bool {
	if !g.find || !b.Backlogged || g.brake.from != 0 || g.rate != g.flatOutAt {
		g.flatOut = meter{since: now, bytes: b.Bytes}
		g.flatOutAt = g.rate
		return false
	}
	ended := g.flatOut.read(now, b, max(flatOutTime, g.rate.Time(minFrames*frameBits/8)))
	if sent := g.flatOut.rate; !ended || sent == 0 || sent >= scale(g.rate, unreached) {
		return false
	}
	g.rate = max(scale(g.flatOut.rate, 1/saturated), scale(g.rate, deepest))
	g.growth = min(g.growth, spilledGrowth)
	return true
}

// judge moves the rate if the round is over, and reports whether it is.
func (g *Governor) judge(now time.Time, b Beam) bool {
	r := &g.round
	if r.answered.IsZero() {
		return false
	}
	var lost, spilled []float64
	frames := math.Inf(1)
	for _, site := range r.sites {
		if n := float64(site.Frames); site.Frames >= r.enough {
			lost = append(lost, float64(site.Lost)/n)
			spilled = append(spilled, float64(site.Spilled)/n)
			frames = min(frames, n)
		}
	}
	if len(lost) < min(b.Dishes, quorum) && now.Sub(r.answered) < 2*b.ReportGap || len(lost) < min(b.Dishes, 2) {
		return false
	}
	g.move(b.Seq, worst(lost, len(lost)), worst(spilled, len(spilled)), frames)
	return true
}

// move takes the verdict on a round. Loss is congestion only if it falls when the rate does.
func (g *Governor) move(seq uint64, loss, spilled, frames float64) {
	margin := tolerance + 2*math.Sqrt(loss*(1-loss)/frames)
	doubt := g.doubt
	g.doubt = nil
	switch {
	case spilled > tolerance:
		g.cut(seq, spilled, spilledGrowth)
	case g.find && loss > g.chance+margin:
		if doubt == nil || loss < doubt.loss-margin {
			doubt = &cut{rate: g.rate, growth: g.growth, loss: loss}
		}
		doubt.tried++
		if doubt.tried > trials {
			g.chance = loss
			g.rate = doubt.rate
			g.growth = doubt.growth
			g.congestedUntil = 0
			return
		}
		g.doubt = doubt
		g.congestedUntil = seq + lossMemory
		// A deep cut is a poor guess at the path's rate, and may have been for a passing fade.
		excess := (loss - g.chance) / (1 - g.chance)
		g.cut(seq, excess, max(congestedGrowth, excess*excess/4))
	default:
		g.chance = min(g.chance, (g.chance+loss)/2)
		if g.meter.rate > scale(g.rate, saturated) {
			g.rate = scale(g.rate, 1+g.growth)
			g.growth = min(quickening*g.growth, fullGrowth)
		}
	}
}

// cut lowers the rate to what arrived. A beam that was partly idle sent less than its rate, and says little of it.
func (g *Governor) cut(seq uint64, lost, growth float64) {
	arrived := scale(min(max(g.meter.rate, g.rate/2), g.rate), 1-lost)
	g.rate = max(scale(arrived, cutMargin), scale(g.rate, deepest))
	g.growth = growth
	g.cutAt = seq
}

// meter measures what was really sent of late: the sending host has its own limit.
type meter struct {
	rate  units.Rate
	since time.Time
	bytes int64
}

// read reports whether a period has ended.
func (m *meter) read(now time.Time, b Beam, period time.Duration) bool {
	elapsed := now.Sub(m.since)
	if elapsed >= period {
		*m = meter{units.Rate(8 * float64(max(0, b.Bytes-m.bytes)) / elapsed.Seconds()), now, b.Bytes}
	}
	return elapsed >= period
}

func scale(rate units.Rate, by float64) units.Rate { return units.Rate(float64(rate) * by) }

// worst returns the highest of the values that a crowd has, but for its outliers. The sites that have none
// count as zero.
func worst(values []float64, crowd int) float64 {
	spared := min(max(1, crowd/outliers), max(0, crowd-1))
	if len(values) <= spared {
		return 0
	}
	slices.Sort(values)
	return values[len(values)-1-spared]
}
