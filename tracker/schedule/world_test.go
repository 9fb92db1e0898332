package schedule

import (
	"math/rand/v2"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/ideal"
)

const (
	symbolSize = 1408
	frameTime  = 330 * time.Microsecond // at 36 Mbit/s
)

// site is a receiver and its place in the planner.
type site struct {
	ideal.Receiver
	dish    *Dish
	torrent *Torrent
	loss    float64
	viewing Viewing
	mute    bool // sends no reports
	idle    bool // reports, but keeps nothing
}

// world runs a beam on a simulated clock.
type world struct {
	beam     *Beam
	now      time.Time
	reported time.Time
	seq      uint64
	sites    []*site
	sent     []Transmission
	air      map[*Torrent]int
	random   *rand.Rand
}

func newWorld(threshold int) *world {
	return &world{
		beam: NewBeam(Config{
			Threshold:     threshold,
			SymbolSize:    symbolSize,
			Rate:          36e6,
			Horizon:       10 * time.Minute,
			CarouselShare: 0.5,
		}),
		now:    time.Unix(1e9, 0),
		air:    map[*Torrent]int{},
		random: rand.New(rand.NewPCG(1, 2)),
	}
}

func (w *world) torrent(pieces int, pieceLength int64) *Torrent {
	return w.beam.Add(generation.Layout{Length: int64(pieces) * pieceLength, PieceLength: pieceLength}, symbolSize)
}

// join adds n sites with the given loss and pieces, and returns the last of them.
func (w *world) join(t *Torrent, n int, loss float64, held ...int) (last *site) {
	for range n {
		have := bitfield.Of(len(t.lack), held...)
		receiver := ideal.Receiver{Layout: t.layout, SymbolSize: symbolSize, Have: have, Gain: have.Set}
		last = &site{Receiver: receiver, dish: t.NewDish(), torrent: t, loss: loss}
		w.sites = append(w.sites, last)
	}
	return last
}

func (w *world) hear(s *site, b *ideal.Burst) {
	s.Hear(b, func(n int) (lost int) {
		for range n {
			if w.random.Float64() < s.loss {
				lost++
			}
		}
		return lost
	})
	s.Solve() // a test may have given it pieces
}

func (w *world) run(d time.Duration) {
	end := w.now.Add(d)
	for w.now.Before(end) {
		if w.now.Sub(w.reported) >= 100*time.Millisecond {
			w.report()
		}
		tr, ok := w.beam.Next(w.now)
		if !ok {
			w.now = w.now.Add(50 * time.Millisecond)
			continue
		}
		burst := ideal.NewBurst(tr.Torrent.layout, tr.Generation, tr.Lead, tr.Combinations)
		for _, s := range w.sites {
			if s.torrent == tr.Torrent && !s.idle && !s.mute {
				w.hear(s, burst)
			}
		}
		n := tr.symbols
		w.now = w.now.Add(time.Duration(n) * frameTime)
		w.seq += uint64(n)
		w.sent = append(w.sent, tr)
		w.air[tr.Torrent] += n
		tr.Sent(w.now, w.seq)
	}
}

func (w *world) report() {
	for _, s := range w.sites {
		if s.mute {
			continue
		}
		deficits, begun := s.Unfinished()
		s.dish.Update(w.now, Report{
			Viewing:  s.viewing,
			Have:     s.Have,
			Hearing:  true,
			Heard:    w.seq,
			Loss:     s.loss,
			Deficits: deficits,
			Begun:    begun,
			Full:     true,
		})
	}
	w.reported = w.now
	w.beam.Advance(w.now)
}

// finish runs until the beam has nothing more to send, or for ten minutes.
func (w *world) finish() {
	for i := 0; i == 0 || w.beam.Busy() > 0 && i < 600; i++ {
		w.run(time.Second)
	}
}

// passes is the air that a torrent took, in lengths of itself.
func (w *world) passes(t *Torrent) float64 {
	return float64(w.air[t]) / float64(len(t.lack)*t.layout.Symbols(0, symbolSize))
}

// whole returns how many sites have all their pieces.
func (w *world) whole() (n int) {
	for _, s := range w.sites {
		if s.Have.Count() == s.Have.Len() {
			n++
		}
	}
	return n
}
