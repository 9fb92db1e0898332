package schedule

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
)

const (
	rivalPieces = 48
	// rivalTime is what the ground takes to bring one of the rivals, and the beam three.
	rivalTime = 3 * rivalPieces * 373 * frameTime
)

// contest is ten torrents on a beam that carries three in the time that the ground takes for one.
type contest struct {
	*world
	torrents []*Torrent
	ground   int             // pieces
	onTime   int             // pieces that the sky brought within one ground time
	whole    []time.Duration // when each torrent's sites were
	levels   []int           // the threshold, after each piece of ground time
}

// compete runs until every site is whole. Eager sites fetch promised pieces on the ground too, the last first.
func compete(crowds []int, eager bool, configure func(*Config)) *contest {
	c := &contest{world: newWorld(2), whole: make([]time.Duration, len(crowds))}
	c.beam.Horizon = rivalTime
	configure(&c.beam.Config)
	for _, crowd := range crowds {
		c.torrents = append(c.torrents, c.torrent(rivalPieces, 512<<10))
		c.join(c.torrents[len(c.torrents)-1], crowd, 0)
	}
	start := c.now
	for step := time.Duration(1); slices.Contains(c.whole, 0) && step < 20*rivalPieces; step++ {
		c.run(start.Add(step * rivalTime / rivalPieces).Sub(c.now))
		for i, t := range c.torrents {
			if c.fetch(t, eager) == 0 && c.whole[i] == 0 {
				c.whole[i] = c.now.Sub(start)
			}
		}
		c.levels = append(c.levels, c.beam.Level())
		if step <= rivalPieces {
			c.onTime = -c.ground
			for _, s := range c.sites {
				c.onTime += s.Have.Count()
			}
		}
	}
	return c
}

// fetch gives each of a torrent's sites a piece from the ground if it would ask for one, and returns those that
// lacked any.
func (c *contest) fetch(t *Torrent, eager bool) (lacking int) {
	promised := t.Promised(c.now)
	for _, s := range c.sites {
		if missing := slices.Collect(bitfield.Full(rivalPieces).Without(s.Have)); s.torrent == t && len(missing) > 0 {
			lacking++
			if !eager {
				missing = slices.DeleteFunc(missing, promised.Has)
			}
			if len(missing) > 0 {
				s.Have.Set(slices.Max(missing))
				c.ground++
			}
		}
	}
	return lacking
}

func (c *contest) saved() float64 { return 1 - float64(c.ground)/float64(len(c.sites)*rivalPieces) }

func auto(c *Config) { c.Auto = true }

func TestAutoSavesAsMuchAsTheBestFixedThresholdAndNoneStarves(t *testing.T) {
	if testing.Short() {
		t.Skip("it simulates 66 contests")
	}
	for name, crowds := range map[string][]int{
		"Zipf":        {60, 30, 20, 15, 12, 10, 9, 8, 7, 6},
		"even steps":  {3, 6, 9, 12, 15, 18, 21, 24, 27, 30},
		"near equals": {20, 19, 18, 17, 16, 15, 14, 13, 12, 11},
	} {
		for mode, eager := range map[string]bool{"fast": true, "saver": false} {
			best := 0
			for _, threshold := range crowds { // any other acts as one of these
				best = max(best, compete(crowds, eager, func(c *Config) { c.Threshold = threshold }).onTime)
			}
			got := compete(crowds, eager, auto)
			last := slices.Max(got.whole).Seconds() / rivalTime.Seconds()
			t.Logf("%s, %s: auto saves %.3f of what the best fixed threshold does; "+
				"in the end %.3f of all, after %.2f ground times",
				name, mode, float64(got.onTime)/float64(best), got.saved(), last)
			if float64(got.onTime) < 0.95*float64(best) || slices.Contains(got.whole, 0) || last > 2 {
				t.Errorf("%s, %s: %d pieces against %d; whole after %v", name, mode, got.onTime, best, got.whole)
			}
		}
	}
}

func TestAutoRisesOnceAndThenOnlyFallsToItsFloor(t *testing.T) {
	c := compete([]int{60, 30, 20, 15, 12, 10, 9, 8, 7, 6}, false, auto)
	c.run(time.Second)
	falling := slices.Clone(c.levels[slices.Index(c.levels, slices.Max(c.levels)):])
	slices.Reverse(falling)
	if slices.Max(c.levels) <= 12 || !slices.IsSorted(falling) || c.beam.Level() != 2 {
		t.Errorf("it went %v, and ended at %d", slices.Compact(c.levels), c.beam.Level())
	}
}

func TestAutoHoldsSteadyUnderSteadyArrivals(t *testing.T) {
	if testing.Short() {
		t.Skip("it simulates thousands of arrivals")
	}
	c := &contest{world: newWorld(2)}
	c.beam.Auto = true
	c.beam.Horizon = rivalTime
	for range 10 {
		c.torrents = append(c.torrents, c.torrent(rivalPieces, 512<<10))
	}
	for step := range 12 * rivalPieces {
		c.run(rivalTime / rivalPieces)
		for i, torrent := range c.torrents {
			c.fetch(torrent, false)
			if c.random.IntN(i+1) == 0 {
				c.join(torrent, 1, 0)
			}
		}
		c.sites = slices.DeleteFunc(c.sites, func(s *site) bool { return s.dish.Progress() == 1 })
		if step > 3*rivalPieces {
			c.levels = append(c.levels, c.beam.Level())
		}
	}
	moves := len(slices.Compact(slices.Clone(c.levels)))
	if slices.Min(c.levels) <= 2 || slices.Max(c.levels) > 2*slices.Min(c.levels) || moves > len(c.levels)/10 {
		t.Errorf("in %d steps it went %v", len(c.levels), slices.Compact(c.levels))
	}
}

func TestOneLargeFileNeverRaisesTheThreshold(t *testing.T) {
	w := newWorld(2)
	w.beam.Auto = true
	w.beam.Horizon = time.Second
	torrent := w.torrent(100, 512<<10)
	w.join(torrent, 20, 0)
	w.run(3 * time.Second)
	w.join(torrent, 3, 0)
	w.run(time.Second)
	if w.beam.Level() != 2 || !torrent.Promised(w.now).Has(0) || w.beam.Backlog() < 10*time.Second {
		t.Errorf("a threshold of %d, with a backlog of %v", w.beam.Level(), w.beam.Backlog())
	}
}

func TestTheMostValuableGoesFirstUntilAnotherHasWaitedTheHorizon(t *testing.T) {
	for _, c := range []struct {
		dishes, priority int
		horizon          time.Duration
		share            float64 // of the second torrent's air to the first's
	}{
		{30, 0, time.Hour, 1},
		{2, 0, time.Hour, minShare},
		{2, 0, time.Second, 1},
		{2, 150, time.Hour, 1},
		{30, 50, time.Hour, 1 / minShare},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			w := newWorld(2)
			w.beam.Horizon = c.horizon
			first := w.torrent(400, 512<<10)
			second := w.torrent(400, 512<<10)
			second.SetTerms(Terms{Priority: c.priority})
			w.join(first, 30, 0)
			w.join(second, c.dishes, 0)
			w.run(2 * time.Second)
			clear(w.air)
			w.run(40 * time.Second)
			if share := float64(w.air[second]) / float64(w.air[first]); math.Abs(share/c.share-1) > 0.2 {
				t.Errorf("the second had %.3f of the first's air", share)
			}
		})
	}
}

func TestTermsHoldATorrentBack(t *testing.T) {
	w := newWorld(2)
	later := w.torrent(4, 512<<10)
	picky := w.torrent(4, 512<<10)
	unfetched := w.torrent(4, 512<<10)
	later.SetTerms(Terms{Start: w.now.Add(5 * time.Second)})
	picky.SetTerms(Terms{Threshold: 4})
	unfetched.Supply(bitfield.Of(4, 1), true)
	for _, torrent := range w.beam.torrents {
		w.join(torrent, 3, 0)
	}
	state := func(t *Torrent) string { return fmt.Sprint(w.passes(t), t.Promised(w.now).Count()) }
	w.run(4 * time.Second)
	if state(later) != "0 4" || state(picky) != "0 0" || state(unfetched) != "0.25 3" {
		t.Errorf("passes and promises: %s; %s; %s", state(later), state(picky), state(unfetched))
	}
	picky.SetTerms(Terms{})
	unfetched.Supply(bitfield.Of(4, 1, 2), false)
	w.run(4 * time.Second)
	if state(later) != "1 0" || state(picky) != "1 0" || state(unfetched) != "0.5 0" {
		t.Errorf("and then: %s; %s; %s", state(later), state(picky), state(unfetched))
	}
}

func TestOneLapServesTheExpectedLossFromWhereverItIsJoined(t *testing.T) {
	for _, pieceLength := range []int64{16 << 10, 512 << 10, 16 << 20} {
		w := newWorld(1000)
		w.beam.ExpectLoss = 0.1
		torrent := w.torrent(int(48<<20/pieceLength), pieceLength)
		torrent.SetTerms(Terms{Carousel: true})
		w.run(3 * time.Second)
		clear(w.air)
		w.join(torrent, 50, 0.1)
		for w.whole() < 50 && w.passes(torrent) < 3 {
			w.run(time.Millisecond)
		}
		if w.passes(torrent) > 1.22 {
			t.Errorf("pieces of %d took %.2f passes", pieceLength, w.passes(torrent))
		}
	}
}

func TestACarouselLeavesDishesTheirShare(t *testing.T) {
	w := newWorld(2)
	w.beam.CarouselShare = 0.25
	carousel := w.torrent(8, 512<<10)
	wanted := w.torrent(400, 512<<10)
	carousel.SetTerms(Terms{Carousel: true})
	w.run(5 * time.Second)
	clear(w.air)
	w.join(wanted, 5, 0)
	w.run(20 * time.Second)
	if math.Abs(float64(w.air[wanted])/float64(w.air[carousel])-3) > 0.2 {
		t.Errorf("%d symbols for the dishes, and %d for the carousel", w.air[wanted], w.air[carousel])
	}
}
