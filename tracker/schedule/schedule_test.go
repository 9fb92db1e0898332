package schedule

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

const (
	symbolSize = 1408
	frameTime  = 330 * time.Microsecond // at 36 Mbit/s
)

// site is a receiver with an ideal code, reduced to counting symbols.
type site struct {
	dish     *Dish
	torrent  *Torrent
	have     bitfield.Bitfield
	deficits map[generation.Key]int
	done     map[int]int // symbols of each piece
	loss     float64
	mute     bool // sends no reports
	idle     bool // reports, but keeps nothing
}

// world runs a beam on a simulated clock.
type world struct {
	beam   *Beam
	now    time.Time
	seq    uint64
	sites  []*site
	sent   []Transmission
	air    map[*Torrent]int
	random *rand.Rand
}

func newWorld(threshold int) *world {
	return &world{beam: NewBeam(threshold, symbolSize, 36e6), now: time.Unix(1e9, 0), air: map[*Torrent]int{}, random: rand.New(rand.NewPCG(1, 2))}
}

func (w *world) torrent(pieces int, pieceLength int64) *Torrent {
	return w.beam.Add(generation.Layout{Length: int64(pieces) * pieceLength, PieceLength: pieceLength})
}

func (w *world) join(t *Torrent, n int, loss float64, held ...int) (last *site) {
	for range n {
		last = &site{
			dish: t.NewDish(), torrent: t, have: bitfield.Of(len(t.lack), held...), loss: loss,
			deficits: map[generation.Key]int{}, done: map[int]int{},
		}
		w.sites = append(w.sites, last)
	}
	return last
}

func (w *world) hear(s *site, tr Transmission) {
	key := tr.Generation.Key()
	deficit, open := s.deficits[key]
	if !open {
		for part := range tr.Generation.Parts(s.torrent.layout) {
			if !s.have.Has(part.Piece) {
				deficit += part.Symbols
			}
		}
	}
	if deficit == 0 {
		return
	}
	for range tr.flight.symbols {
		if w.random.Float64() >= s.loss {
			deficit = max(0, deficit-1)
		}
	}
	if s.deficits[key] = deficit; deficit == 0 {
		for part := range tr.Generation.Parts(s.torrent.layout) {
			if s.done[part.Piece] += part.Symbols; s.done[part.Piece] >= s.torrent.layout.Symbols(part.Piece, symbolSize) {
				s.have.Set(part.Piece)
			}
		}
	}
}

func (w *world) run(d time.Duration) {
	for end := w.now.Add(d); w.now.Before(end); {
		for _, s := range w.sites {
			if !s.mute {
				s.dish.Update(w.now, Report{Have: s.have, Hearing: true, Heard: w.seq, Loss: s.loss, Deficits: s.deficits})
			}
		}
		w.beam.Advance(w.now)
		tr, ok := w.beam.Next(w.now)
		if !ok {
			w.now = w.now.Add(50 * time.Millisecond)
			continue
		}
		for _, s := range w.sites {
			if s.torrent == tr.Torrent && !s.idle && !s.mute {
				w.hear(s, tr)
			}
		}
		n := tr.flight.symbols
		w.now, w.seq, w.sent = w.now.Add(time.Duration(n)*frameTime), w.seq+uint64(n), append(w.sent, tr)
		w.air[tr.Torrent] += n
		tr.Sent(w.now, w.seq)
	}
}

// passes is the air that a torrent took, in lengths of itself.
func (w *world) passes(t *Torrent) float64 {
	return float64(w.air[t]) / float64(len(t.lack)*t.layout.Symbols(0, symbolSize))
}

func (w *world) whole() (n int) {
	for _, s := range w.sites {
		if s.have.Count() == s.have.Len() {
			n++
		}
	}
	return n
}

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
				t.Errorf("pieces of %d, loss %g: %.3f times the least air, %d whole", pieceLength, loss, over, w.whole())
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
	torrent, start := w.torrent(80, 512<<10), w.now
	for len(w.sent) == 0 && w.now.Sub(start) < time.Minute {
		torrent.Arriving(w.now)
		w.join(torrent, 1, 0)
		w.run(100 * time.Millisecond)
	}
	if waited := w.now.Sub(start); waited < maxGather || waited > maxGather+maxQuiet {
		t.Errorf("waited %v", waited)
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
	s.have.Set(0)
	if w.run(5 * time.Second); w.whole() != 1 {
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

func TestTorrentsShareTheBeam(t *testing.T) {
	w := newWorld(2)
	popular, rare := w.torrent(200, 512<<10), w.torrent(200, 512<<10)
	w.join(popular, 30, 0)
	w.run(5 * time.Second)
	before := w.air[popular]
	w.join(rare, 2, 0)
	w.run(10 * time.Second)
	if share := float64(w.air[rare]) / float64(w.air[popular]-before); share < 0.9 || share > 1.1 {
		t.Errorf("the rare torrent had %.2f of the popular one's air", share)
	}
}

func TestUnreadablePiecesAreNoLongerPromised(t *testing.T) {
	w := newWorld(1)
	torrent := w.torrent(2, 512<<10)
	s := w.join(torrent, 1, 0)
	s.dish.Update(w.now, Report{Have: s.have, Hearing: true})
	tr, _ := w.beam.Next(w.now)
	tr.Failed()
	w.run(time.Second)
	if !s.have.Equal(bitfield.Of(2, 1)) || torrent.Promised(w.now).Count() > 0 {
		t.Errorf("holds %v", slices.Collect(s.have.All()))
	}
}

func TestCountersMatchARescan(t *testing.T) {
	w := newWorld(3)
	torrent := w.torrent(50, 16<<10)
	w.join(torrent, 10, 0)
	for range 2000 {
		s, piece := w.sites[w.random.IntN(10)], w.random.IntN(50)
		if s.have.Set(piece); w.random.IntN(2) == 0 {
			s.have.Clear(piece)
		}
		s.dish.Update(w.now, Report{Have: s.have, Hearing: w.random.IntN(4) > 0})
		if w.random.IntN(10) == 0 {
			s.dish.Leave()
		}
		var want int32
		for _, s := range w.sites {
			if s.dish.Counted() && !s.have.Has(piece) {
				want++
			}
		}
		if torrent.lack[piece] != want || torrent.wanted != torrent.Promised(w.now).Count() {
			t.Fatalf("piece %d is lacked by %d, not %d", piece, want, torrent.lack[piece])
		}
	}
}
