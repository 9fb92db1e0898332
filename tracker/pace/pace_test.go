package pace

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/units"
)

const tick = 10 * time.Millisecond

// site is a receiver behind a link, each with a rate and a queue. A zero rate is no limit.
type site struct {
	link, host    units.Rate
	loss          float64
	onWay, inHost float64 // frames that wait
	counts        announce.Reception
	heard         uint64
}

// pass moves a tick's frames through a queue, and returns those that leave it and those that it has no room for.
func pass(queue *float64, frames, room float64, rate units.Rate) (out, dropped float64) {
	if rate == 0 {
		return frames, 0
	}
	out = min(*queue+frames, float64(rate)*tick.Seconds()/frameBits)
	dropped = max(0, *queue+frames-out-room)
	*queue += frames - out - dropped
	return out, dropped
}

func (s *site) receive(frames float64, random *rand.Rand) {
	const buffer = 8000
	whole := func(x float64) uint64 { return uint64(x + random.Float64()) }
	arrived, dropped := pass(&s.onWay, frames, float64(s.link)/10/frameBits, s.link)
	chance := min(arrived, s.loss*arrived*2*random.Float64())
	taken, spilled := pass(&s.inHost, arrived-chance, buffer, s.host)
	lost := whole(dropped + chance)
	over := whole(spilled)
	gone := whole(taken) + lost + over
	s.heard += gone
	s.counts = announce.Reception{
		Frames:  s.counts.Frames + gone,
		Lost:    s.counts.Lost + lost,
		Spilled: s.counts.Spilled + over,
		Fill:    s.inHost / buffer,
	}
}

// outcome describes the second half of a run: its mean rate, and the share of frames that the last site missed.
type outcome struct {
	rate   float64
	missed float64
}

// run sends for a minute, from a host that can do 3 Gbit/s. change is called each tick.
func run(g *Governor, sites []site, blind bool, change func(elapsed time.Duration)) outcome {
	const length = time.Minute
	random := rand.New(rand.NewPCG(1, 1))
	start := time.Unix(1e9, 0)
	beam := Beam{Dishes: len(sites), Blind: blind, Backlogged: true}
	told := make([]announce.Reception, len(sites))
	var sent, halfway float64
	var before announce.Reception
	var reported time.Duration
	for elapsed := time.Duration(0); elapsed < length; elapsed += tick {
		if change != nil {
			change(elapsed)
		}
		beam.ReportGap = min(max(g.Rate().Time(2<<20), 20*time.Millisecond), 200*time.Millisecond)
		frames := float64(min(g.Step(start.Add(elapsed), beam), 3e9)) * tick.Seconds() / frameBits
		sent += frames
		beam.Seq = uint64(sent)
		beam.Bytes = int64(sent * frameBits / 8)
		due := elapsed-reported >= beam.ReportGap
		for i := range sites {
			s := &sites[i]
			s.receive(frames, random)
			if due {
				heard := uint64(sent - s.onWay - s.inHost)
				g.Hear(start.Add(elapsed), announce.PeerID{byte(i)}, heard, s.counts.Since(told[i]))
				told[i] = s.counts
				reported = elapsed
			}
		}
		if elapsed == length/2 {
			halfway = sent
			before = sites[len(sites)-1].counts
		}
	}
	last := sites[len(sites)-1].counts.Since(before)
	return outcome{
		rate:   (sent - halfway) * frameBits / (length / 2).Seconds(),
		missed: float64(last.Lost+last.Spilled) / float64(last.Frames),
	}
}

func crowd(n int, each site, odd ...site) []site {
	return append(odd, slices.Repeat([]site{each}, n)...)
}

func TestTheRateConvergesOnWhatTheSitesCanReceive(t *testing.T) {
	for name, c := range map[string]struct {
		given        units.Rate // zero for auto
		sites        []site
		want, missed float64
	}{
		"a narrow link":              {0, crowd(8, site{link: 2e6}), 2e6, 0.05},
		"a wide link":                {0, crowd(8, site{link: 900e6}), 900e6, 0.03},
		"a lossy link":               {0, crowd(8, site{link: 100e6, loss: 0.15}), 100e6, 0.19},
		"slow hosts":                 {0, crowd(8, site{host: 400e6}), 400e6, 0.005},
		"a single site":              {0, crowd(1, site{link: 100e6}), 100e6, 0.03},
		"a lone narrow link":         {0, crowd(3, site{link: 100e6}, site{link: 10e6}), 100e6, 0.03},
		"a lone slow host":           {500e6, crowd(3, site{}, site{host: 20e6}), 500e6, 0},
		"two slow hosts of five":     {500e6, crowd(2, site{host: 100e6}, site{}, site{}, site{}), 100e6, 0.01},
		"a few slow ones of many":    {0, crowd(60, site{link: 100e6}, crowd(4, site{link: 10e6})...), 100e6, 0.03},
		"a ceiling past the hosts":   {2e9, crowd(4, site{host: 900e6}), 900e6, 0},
		"a ceiling past the sender":  {40e9, crowd(4, site{host: 900e6}), 900e6, 0.005},
		"a given rate, despite loss": {36e6, crowd(8, site{loss: 0.3}), 36e6, 0.32},
	} {
		g := New(36e6, true)
		if c.given > 0 {
			g = New(c.given, false)
		}
		got := run(g, c.sites, false, nil)
		if got.rate < 0.88*c.want || got.rate > 1.06*c.want || got.missed > c.missed {
			t.Errorf("%s: %.3g bit/s, and %.3f missed; want %.3g, and %.3f at most",
				name, got.rate, got.missed, c.want, c.missed)
		}
	}
}

func TestTheRateFollowsAChange(t *testing.T) {
	for name, c := range map[string]struct {
		before, after site
		want          float64
	}{
		"the link narrows":  {site{link: 200e6}, site{link: 20e6}, 20e6},
		"the link widens":   {site{link: 20e6}, site{link: 200e6}, 200e6},
		"rain sets in":      {site{link: 50e6}, site{link: 50e6, loss: 0.2}, 50e6},
		"the disks recover": {site{link: 200e6, host: 1e3}, site{link: 200e6}, 200e6},
	} {
		sites := crowd(8, c.before)
		got := run(New(36e6, true), sites, false, func(elapsed time.Duration) {
			if elapsed != 10*time.Second {
				return
			}
			for i := range sites {
				sites[i].link = c.after.link
				sites[i].host = c.after.host
				sites[i].loss = c.after.loss
				sites[i].inHost = 0
			}
		})
		if got.rate < 0.85*c.want || got.rate > 1.08*c.want {
			t.Errorf("%s: %.3g bit/s, want %.3g", name, got.rate, c.want)
		}
	}
}

func TestSitesThatCannotReportAreNotOutrun(t *testing.T) {
	if got := run(New(36e6, true), crowd(4, site{}), true, nil); got.rate > 36.1e6 {
		t.Errorf("%.3g bit/s", got.rate)
	}
}

func TestTheNextCrowdStartsAtTheGivenRate(t *testing.T) {
	g := New(2e9, false)
	run(g, crowd(4, site{host: 50e6}), false, nil)
	if g.Rate() > 500e6 {
		t.Fatalf("slow hosts left it at %v", g.Rate())
	}
	if rate := g.Step(time.Unix(2e9, 0), Beam{ReportGap: tick}); rate != 2e9 {
		t.Errorf("it is %v after a rest", rate)
	}
}

func TestADeepFadeIsSoonForgotten(t *testing.T) {
	sites := crowd(8, site{link: 20e6})
	got := run(New(36e6, true), sites, false, func(elapsed time.Duration) {
		for i := range sites {
			sites[i].loss = 0
			if elapsed > 26*time.Second && elapsed < 26600*time.Millisecond {
				sites[i].loss = 0.9
			}
		}
	})
	if got.rate < 0.9*20e6 {
		t.Errorf("%.3g bit/s", got.rate)
	}
}

func TestAFoundRateIsOneThatTheHostCanSend(t *testing.T) {
	for _, start := range []units.Rate{36e6, 50e6, 90e9} {
		g := New(start, true)
		if got := run(g, crowd(4, site{}), false, nil); got.rate < 2.99e9 || g.Rate() > 3e9/unreached {
			t.Errorf("from %v, it rests at %v and sends %.3g bit/s", start, g.Rate(), got.rate)
		}
	}
}
