package playback

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// view has 100 missing pieces, each held by ten peers. Pieces 3 and 9, which are near, are rarer, and piece 70 is the
// rarest.
func view() View {
	v := View{Holders: slices.Repeat([]int32{10}, 100), Peers: 10, Pieces: 100, Remaining: 1000 * time.Second}
	for piece := range 100 {
		v.Missing = append(v.Missing, piece)
	}
	v.Holders[3] = 8
	v.Holders[9] = 7
	v.Holders[70] = 5
	return v
}

func TestEachPolicyFollowsItsRule(t *testing.T) {
	ample := view()
	even := view()
	ample.Buffer = 101 * time.Second
	even.Holders[70] = 9
	for _, c := range []struct {
		policy Policy
		view   View
		near   int
		chance float64
	}{
		{Sequential, view(), 0, 1}, {Rarest, view(), 0, 0}, {BiToS, view(), 9, 0.8}, {BIS, view(), 3, 0.8},
		{BISE, view(), 3, 0.8}, {BISE, ample, 3, 0.7}, {BICS, even, 3, 0.8}, {BICS, view(), 3, 0.5 + 0.5/4.5},
	} {
		random := rand.New(rand.NewPCG(1, 1))
		firsts := map[int]float64{}
		for range 4000 {
			firsts[c.policy.Order(c.view, 1, random)[0]] += 1.0 / 4000
		}
		if math.Abs(firsts[c.near]-c.chance) > 0.025 || math.Abs(firsts[70]+firsts[c.near]-1) > 1e-6 {
			t.Errorf("%s chose %v first, want piece %d with a chance of %.2f",
				Policies()[c.policy], firsts, c.near, c.chance)
		}
		all := c.policy.Order(c.view, 200, random)
		if !slices.Equal(slices.Sorted(slices.Values(all)), c.view.Missing) {
			t.Errorf("%s: %v", Policies()[c.policy], all)
		}
	}
}

func TestAClockTellsAStallFromAPause(t *testing.T) {
	var c Clock
	for _, has := range []time.Duration{1, 2, 2, 2, 2, 4} {
		c.Advance(time.Second, has*time.Second, true)
	}
	c.Advance(time.Minute, 4*time.Second, false)
	want := Clock{
		At:      4 * time.Second,
		Started: true,
		Playing: true,
		Startup: 2 * time.Second,
		Stalls:  1,
		Stalled: 2 * time.Second,
	}
	if c != want {
		t.Errorf("%+v", c)
	}
}

type heldUnits map[Unit]float64

func (s heldUnits) Held(u Unit) float64 { return s[u] }
func (heldUnits) Size(Unit) int64       { return 1 }

func TestALadderFollowsItsLink(t *testing.T) {
	s := heldUnits{}
	random := rand.New(rand.NewPCG(2, 2))
	l := Ladder{Store: s, Segments: 10_000, Top: 4, Window: 30}
	point := 0
	credit := 0.0
	speed := []float64{2.1, 4.5, 1.1, 3.1} // the units that the link brings in the time of one segment
	for tick := range 2400 {
		l.Step(float64(point), float64(tick))
		urgent, others := l.Order(float64(point), random)
		credit += speed[tick/600]
		for _, u := range slices.Concat(urgent, others) {
			if credit >= 1 && s[u] == 0 {
				s[u] = 1
				credit--
			}
		}
		credit = min(credit, 1)
		if l.Layers > 0 {
			if s[Unit{point, 0}] == 0 {
				t.Fatal("it stalls at", point)
			}
			point++
		}
		if tick%600 == 599 {
			if played := 4 * l.held(point-300, 300, 0, 4); math.Abs(played-min(4, speed[tick/600])) > 0.5 {
				t.Errorf("at %v it plays %.2f layers, with %d subscribed", speed[tick/600], played, l.Layers)
			}
		}
	}
}
