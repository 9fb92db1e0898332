// Package pace finds the rate at which a beam's sites can receive it. Their reports and the time go in, and a rate
// comes out. It is pure, and imports only leaves. Start at [Governor.Hear] and [Governor.Step].
//
// It has two control loops. The brake acts within one report, before anything is lost: it slows the beam while the
// receivers' buffers are filling. The rounds move the rate itself. A round collects the sites' reports on the frames
// sent at one rate. If frames were lost to overflow or congestion, the rate falls by that much. If not, it rises, by
// more in each round.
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
	// The worst one in every outliers sites does not set the rate. Of two or more sites, at least one is left out.
	outliers = 10
	// The reports of quorum sites are enough for a crowd of any size.
	quorum = 32
	// A site's loss is measured over half a report gap of frames, so that a short queue cannot hide it, and over
	// minFrames at least.
	minFrames = 100
	frameBits = 8 * 1500
	// lossMemory is how many frames it takes for past loss to fade from the loss that a dish reports.
	lossMemory = 10_000
	// The rate is raised only if the beam has used the share saturated of it.
	saturated = 0.75
	// The rate is lowered if the host could send less than the share unreached of it for senderPeriod.
	unreached    = 0.6
	senderPeriod = 500 * time.Millisecond

	tolerance  = 0.01 // the loss that is ignored, on top of what chance explains
	cutMargin  = 0.94 // a cut goes to this share of what arrived, so that queues drain
	deepestCut = 0.25 // one cut leaves at least this share of the rate

	// In each round without loss the rate grows by a share, and that share is multiplied by growthFactor. The share
	// starts again very low after congestion, which a queue hides for a while. It starts higher after overflow, which
	// the brake sees coming.
	congestedGrowth = 0.002
	spilledGrowth   = 0.1
	fullGrowth      = 2.0
	growthFactor    = 1.3

	// trials is how many cuts are tried on some loss. If it stays through all of them, it is not congestion.
	trials = 2
	// restTime is how long a beam must have no dishes for the governor to forget what it has learnt. A found rate may
	// then grow at full speed, and a given rate returns to its ceiling.
	restTime = 5 * time.Second
)

// Beam is the state of a beam at one moment.
type Beam struct {
	Seq       uint64 // the number of its last frame
	Bytes     int64  // sent so far
	Dishes    int    // that count
	ReportGap time.Duration
	// Backlogged says that it has more to send.
	Backlogged bool
	// Blind says that it also serves sites that cannot report. The rate then stays at or below the given one, since
	// nothing shows whether they keep up.
	Blind bool
}

// Governor sets one beam's rate. It is not safe for concurrent use.
type Governor struct {
	given units.Rate
	find  bool // given is a start, and not a ceiling

	rate           units.Rate
	growth         float64   // the share by which the rate grows next
	baseLoss       float64   // the loss that the path has at any rate
	trial          *trial    // nil unless cuts are testing whether some loss is congestion
	cutAt          uint64    // the last frame before the last cut
	congestedUntil uint64    // up to this frame, reported loss still includes congestion that is over
	lastUsed       time.Time // when the beam last had a dish
	round          round
	meter          meter
	brake          brake

	senderMeter     meter      // runs while only the sending host limits the beam
	senderMeterRate units.Rate // the governor's rate during that time
}

// trial holds the state from before the rate was cut for loss. It is restored if the cuts do not help.
type trial struct {
	rate         units.Rate
	growth, loss float64
	tried        int // the cuts since then
}

// round collects what the sites heard of the frames that were sent at the present rate.
type round struct {
	seq      uint64 // the last frame before it
	enough   uint64 // the frames that a site must report on for its loss to be used
	sites    map[announce.PeerID]announce.Reception
	answered time.Time // when the first site had reported on enough frames
}

// New returns a governor. With find, it starts at the given rate and looks for the best one. Otherwise the rate is a
// ceiling, and only the receivers' own buffers hold the beam below it.
func New(rate units.Rate, find bool) *Governor {
	return &Governor{
		given:  rate,
		find:   find,
		rate:   rate,
		growth: fullGrowth,
		round:  round{enough: minFrames, sites: map[announce.PeerID]announce.Reception{}},
		brake:  brake{sites: map[announce.PeerID]bufferFill{}},
	}
}

// Rate returns the rate to plan for.
func (g *Governor) Rate() units.Rate { return g.rate }

// Hear records a site's report on its reception of the frames up to heard.
func (g *Governor) Hear(now time.Time, site announce.PeerID, heard uint64, r announce.Reception) {
	g.brake.noteFill(now, site, r.Fill)

	since := g.round.seq
	if r.Spilled > 0 { // a site that overflows is several rounds behind the others
		since = g.cutAt
	}
	if heard < since+r.Frames {
		return // some of these frames were sent at an earlier rate
	}
	sum, known := g.round.sites[site]
	if !known && len(g.round.sites) >= 2*quorum {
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

// Expect returns the loss to plan for at a site, given the loss that it reported on the frames up to heard. It leaves
// out loss from congestion that a cut has ended.
func (g *Governor) Expect(heard uint64, loss float64) float64 {
	if heard < g.congestedUntil {
		return min(loss, g.baseLoss+tolerance)
	}
	return loss
}

// Step returns the rate to send at. Call it more often than reports come.
func (g *Governor) Step(now time.Time, b Beam) units.Rate {
	g.meter.read(now, b, b.ReportGap)
	if b.Dishes > 0 {
		g.lastUsed = now
	} else if now.Sub(g.lastUsed) > restTime {
		g.forget()
	}

	roundOver := g.followSender(now, b)
	if !roundOver && b.Dishes > 0 {
		roundOver = g.finishRound(now, b)
	}
	ceiling := g.given
	if g.find && !b.Blind {
		ceiling = MaxRate
	}
	if roundOver || b.Dishes == 0 || g.rate > ceiling {
		g.rate = min(max(g.rate, MinRate), ceiling)
		g.startRound(b)
	}
	return max(MinRate, g.brake.apply(now, b, g.rate, g.meter.rate))
}

// forget drops what was learnt from the last crowd, since the next may be different.
func (g *Governor) forget() {
	g.growth = fullGrowth
	g.trial = nil
	g.baseLoss = 0
	if !g.find {
		g.rate = g.given
	}
}

func (g *Governor) startRound(b Beam) {
	halfGapFrames := float64(g.rate) * min(b.ReportGap, time.Second).Seconds() / 2 / frameBits
	clear(g.round.sites)
	g.round = round{seq: b.Seq, enough: max(minFrames, uint64(halfGapFrames)), sites: g.round.sites}
}

// followSender lowers a found rate that the host cannot send, and reports whether it did. No site would ever report
// that problem, because a host that is too slow loses no frames.
func (g *Governor) followSender(now time.Time, b Beam) bool {
	braking := g.brake.from != 0
	if !g.find || !b.Backlogged || braking || g.rate != g.senderMeterRate {
		g.senderMeter = meter{since: now, bytes: b.Bytes}
		g.senderMeterRate = g.rate
		return false
	}

	period := max(senderPeriod, g.rate.Time(minFrames*frameBits/8))
	ended := g.senderMeter.read(now, b, period)
	sent := g.senderMeter.rate
	if !ended || sent == 0 || sent >= scale(g.rate, unreached) {
		return false
	}
	g.rate = max(scale(sent, 1/saturated), scale(g.rate, deepestCut))
	g.growth = min(g.growth, spilledGrowth)
	return true
}

// finishRound adjusts the rate if enough sites have reported on the round, and reports whether they have.
func (g *Governor) finishRound(now time.Time, b Beam) bool {
	r := &g.round
	if r.answered.IsZero() {
		return false
	}
	var lost, spilled []float64
	fewestFrames := math.Inf(1)
	for _, site := range r.sites {
		if site.Frames < r.enough {
			continue
		}
		frames := float64(site.Frames)
		lost = append(lost, float64(site.Lost)/frames)
		spilled = append(spilled, float64(site.Spilled)/frames)
		fewestFrames = min(fewestFrames, frames)
	}

	// A quorum is awaited for two report gaps. After that, two sites are enough.
	needed := quorum
	if now.Sub(r.answered) >= 2*b.ReportGap {
		needed = 2
	}
	if len(lost) < min(b.Dishes, needed) {
		return false
	}
	g.adjustRate(b.Seq, worst(lost, len(lost)), worst(spilled, len(spilled)), fewestFrames)
	return true
}

// adjustRate moves the rate by a round's result: the shares of so many frames that were lost on the way, and that
// overflowed the receivers' buffers.
func (g *Governor) adjustRate(seq uint64, loss, spilled, frames float64) {
	margin := tolerance + 2*math.Sqrt(loss*(1-loss)/frames)
	switch {
	case spilled > tolerance:
		g.trial = nil
		g.cutRate(seq, spilled, spilledGrowth)
	case g.find && loss > g.baseLoss+margin:
		g.tryCut(seq, loss, margin)
	default:
		g.trial = nil
		g.baseLoss = min(g.baseLoss, (g.baseLoss+loss)/2)
		if g.meter.rate > scale(g.rate, saturated) {
			g.rate = scale(g.rate, 1+g.growth)
			g.growth = min(growthFactor*g.growth, fullGrowth)
		}
	}
}

// tryCut answers loss on the way. That is congestion only if it falls when the rate does. If it has not fallen after
// the trial's cuts, they are undone, and it becomes the path's base loss.
func (g *Governor) tryCut(seq uint64, loss, margin float64) {
	if g.trial == nil || loss < g.trial.loss-margin {
		g.trial = &trial{rate: g.rate, growth: g.growth, loss: loss}
	}
	g.trial.tried++
	if g.trial.tried > trials {
		g.baseLoss = loss
		g.rate = g.trial.rate
		g.growth = g.trial.growth
		g.congestedUntil = 0
		g.trial = nil
		return
	}

	g.congestedUntil = seq + lossMemory
	// The rate grows back faster after a deep cut, which is a poor guess at the path's rate and may have been for a
	// passing fade.
	excess := (loss - g.baseLoss) / (1 - g.baseLoss)
	g.cutRate(seq, excess, max(congestedGrowth, excess*excess/4))
}

// cutRate lowers the rate to what arrived. It assumes that at least half the rate was sent, because a beam that was
// partly idle says little about the path.
func (g *Governor) cutRate(seq uint64, lost, growth float64) {
	sent := min(max(g.meter.rate, g.rate/2), g.rate)
	arrived := scale(sent, 1-lost)
	g.rate = max(scale(arrived, cutMargin), scale(g.rate, deepestCut))
	g.growth = growth
	g.cutAt = seq
}

// meter measures the rate that was really sent, which the sending host may limit.
type meter struct {
	rate  units.Rate // in the last period
	since time.Time  // when the present period began
	bytes int64      // the beam's total then
}

// read updates the rate if a period has ended, and reports whether one has.
func (m *meter) read(now time.Time, b Beam, period time.Duration) bool {
	elapsed := now.Sub(m.since)
	if elapsed < period {
		return false
	}
	bits := 8 * float64(max(0, b.Bytes-m.bytes))
	*m = meter{rate: units.Rate(bits / elapsed.Seconds()), since: now, bytes: b.Bytes}
	return true
}

func scale(rate units.Rate, by float64) units.Rate { return units.Rate(float64(rate) * by) }

// worst returns the highest of a crowd's values, leaving out the outliers. Sites that have no value count as zero.
func worst(values []float64, crowd int) float64 {
	spared := min(max(1, crowd/outliers), max(0, crowd-1))
	if len(values) <= spared {
		return 0
	}
	slices.Sort(values)
	return values[len(values)-1-spared]
}
