package schedule

import (
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/units"
)

func TestThresholdDecidesWhatIsSent(t *testing.T) {
	for _, threshold := range []int{1, 2, 7} {
		w := newWorld(threshold)
		torrent := w.torrent(4, 512<<10)
		w.join(torrent, threshold-1, 0)
		w.run(5 * time.Second)
		if len(w.sent) > 0 || torrent.Promised(w.now).Count() > 0 {
			t.Errorf("threshold %d: something was sent or promised for one dish fewer", threshold)
		}
		w.join(torrent, 1, 0)
		w.run(5 * time.Second)
		if w.passes(torrent) != 1 || w.whole() != threshold {
			t.Errorf("threshold %d: %.2f passes, %d whole", threshold, w.passes(torrent), w.whole())
		}
	}
}

func TestAirStaysNearTheLeastForTheLoss(t *testing.T) {
	for _, pieceLength := range []int64{16 << 10, 512 << 10, 16 << 20} {
		for _, loss := range []float64{0.01, 0.1, 0.3} {
			w := newWorld(2)
			torrent := w.torrent(int(48<<20/pieceLength), pieceLength)
			w.join(torrent, 20, loss)
			w.run(time.Minute)
			if over := w.passes(torrent) * (1 - loss); over > 1.09 || w.whole() < 20 {
				t.Errorf("pieces of %d, loss %g: %.3f times the least air, %d whole",
					pieceLength, loss, over, w.whole())
			}
		}
	}
}

func TestOneLossySiteDoesNotSetTheRedundancy(t *testing.T) {
	w := newWorld(2)
	torrent := w.torrent(80, 512<<10)
	w.join(torrent, 19, 0.01)
	w.join(torrent, 1, 0.4)
	w.run(time.Minute)
	if w.passes(torrent) > 1.05 || w.whole() != 19 || torrent.Promised(w.now).Count() > 0 {
		t.Errorf("%.2f passes, %d whole, %d promised", w.passes(torrent), w.whole(), torrent.Promised(w.now).Count())
	}
}

func TestMostWantedGoesFirst(t *testing.T) {
	w := newWorld(1)
	torrent := w.torrent(3, 512<<10)
	w.join(torrent, 1, 0)
	w.join(torrent, 1, 0, 0)
	w.join(torrent, 1, 0, 0, 1)
	w.run(time.Second)
	var order []int
	for _, tr := range w.sent {
		order = append(order, tr.Generation.Pieces...)
	}
	if !slices.Equal(order, []int{2, 1, 0}) {
		t.Errorf("sent %v", order)
	}
}

func TestAGatheringCrowdIsAwaitedButNotForEver(t *testing.T) {
	w := newWorld(2)
	torrent := w.torrent(80, 512<<10)
	start := w.now
	for len(w.sent) == 0 && w.now.Sub(start) < time.Minute {
		w.join(torrent, 1, 0).dish.Arriving(w.now, false)
		w.run(100 * time.Millisecond)
	}
	if waited := w.now.Sub(start); waited < maxGather || waited > maxGather+maxQuiet {
		t.Errorf("waited %v", waited)
	}
}

func TestAFastBeamWaitsLessForACrowdThanForItsFirstSites(t *testing.T) {
	for _, c := range []struct {
		rate     units.Rate
		arrivals int
		want     time.Duration
	}{{36e6, 4, maxQuiet}, {36e6, 40, minQuiet}, {2e9, 2, maxQuiet}, {2e9, 4, 20 * time.Millisecond}} {
		w := newWorld(2)
		torrent := w.torrent(100, 500_000)
		w.beam.Rate = c.rate
		for range c.arrivals {
			torrent.NewDish().Arriving(w.now, false)
		}
		if wait := torrent.end.Sub(w.now); wait != c.want {
			t.Errorf("%d sites at %v wait %v, want %v", c.arrivals, c.rate, wait, c.want)
		}
	}
}

func TestADishThatNeverGainsCannotKeepTheBeamBusy(t *testing.T) {
	w := newWorld(1)
	torrent := w.torrent(4, 512<<10)
	s := w.join(torrent, 1, 0)
	s.idle = true
	w.run(2 * stallTime)
	spent := w.air[torrent]
	w.run(time.Minute)
	if spent == 0 || w.air[torrent] != spent || s.dish.Counted() {
		t.Fatalf("air went from %d to %d", spent, w.air[torrent])
	}
	s.idle = false
	s.Have.Set(0)
	w.run(5 * time.Second)
	if w.whole() != 1 {
		t.Error("it did not count again after gaining a piece")
	}
}

func TestAPausedDishDoesNotSlowTheOthers(t *testing.T) {
	w := newWorld(2)
	torrent := w.torrent(40, 512<<10)
	w.join(torrent, 5, 0.05)
	paused := w.join(torrent, 1, 0.05)
	w.run(time.Second)
	paused.mute = true
	w.run(5 * time.Second) // a pass takes 5.3 s
	if w.whole() != 5 || paused.dish.Counted() {
		t.Errorf("%d whole; the paused one counts: %v", w.whole(), paused.dish.Counted())
	}
}

func TestUnreadablePiecesAreNoLongerPromised(t *testing.T) {
	w := newWorld(1)
	torrent := w.torrent(2, 512<<10)
	s := w.join(torrent, 1, 0)
	s.dish.Update(w.now, Report{Have: s.Have, Hearing: true})
	tr, _ := w.beam.Next(w.now)
	tr.Failed(0)
	w.run(time.Second)
	if !s.Have.Equal(bitfield.Of(2, 1)) || torrent.Promised(w.now).Count() > 0 {
		t.Errorf("holds %v", slices.Collect(s.Have.All()))
	}
}

func TestCountersMatchARescan(t *testing.T) {
	w := newWorld(3)
	w.beam.Coding = CodingNone
	torrent := w.torrent(50, 16<<10)
	w.join(torrent, 10, 0)
	for range 2000 {
		s := w.sites[w.random.IntN(10)]
		piece := w.random.IntN(50)
		s.Have.Set(piece)
		if w.random.IntN(2) == 0 {
			s.Have.Clear(piece)
		}
		s.dish.Update(w.now, Report{Have: s.Have, Hearing: w.random.IntN(4) > 0})
		if w.random.IntN(10) == 0 {
			s.dish.Leave()
		}
		var want int32
		for _, s := range w.sites {
			if s.dish.Counted() && !s.Have.Has(piece) {
				want++
			}
		}
		if torrent.lack[piece] != want || torrent.wanted != torrent.Promised(w.now).Count() {
			t.Fatalf("piece %d is lacked by %d, not %d", piece, want, torrent.lack[piece])
		}
	}
}

func TestADishIsNotGivenUpBetweenTheReportsOfALargeCrowd(t *testing.T) {
	w := newWorld(2)
	torrent := w.torrent(400, 512<<10)
	dishes := make([]*Dish, 20_000) // which report every 10 s, and are due after 23
	for i := range dishes {
		dishes[i] = torrent.NewDish()
	}
	for range 2 {
		for _, d := range dishes {
			d.Update(w.now, Report{Have: bitfield.New(400), Hearing: true})
		}
	}
	for range 4 {
		w.beam.Next(w.now)
	}
	w.beam.Advance(w.now.Add(15 * time.Second))
	if !dishes[0].Counted() {
		t.Error("it was judged before it could report")
	}
}

func TestTheMapShowsDemandWhatIsOnTheAirAndWhatCannotBeRead(t *testing.T) {
	w := newWorld(1)
	w.beam.Coding = CodingNone
	torrent := w.torrent(4, 512<<10)
	torrent.Supply(bitfield.Of(4, 0, 1, 2), false)
	w.join(torrent, 1, 0, 1, 2, 3)
	w.join(torrent, 1, 0, 1, 2)
	w.report()
	w.beam.Next(w.now)
	want := Map{Lack: []int{2, 1}, OnAir: []int{0}, Missing: []int{1}}
	if got := torrent.Map(2); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestATorrentThatSharesTheBeamWaitsLongerForItsTurn(t *testing.T) {
	w := newWorld(1)
	first := w.torrent(40, 512<<10)
	w.join(first, 1, 0)
	w.report()
	alone := first.TurnTime(w.now)

	second := w.torrent(40, 512<<10)
	w.join(second, 1, 0)
	w.report()
	if shared := first.TurnTime(w.now); alone == 0 || (shared-2*alone).Abs() > time.Microsecond {
		t.Errorf("it waits %v alone, and %v beside an equal", alone, shared)
	}
	second.Remove()
	if again := first.TurnTime(w.now); again != alone {
		t.Errorf("it waits %v when it is alone again", again)
	}
}
