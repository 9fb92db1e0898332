package schedule

import (
	"math/rand/v2"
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
	dish    *Dish
	torrent *Torrent
	have    bitfield.Bitfield
	begun   map[int]bitfield.Bitfield
	open    map[generation.Key]*heard
	loss    float64
	viewing Viewing
	mute    bool // sends no reports
	idle    bool // reports, but keeps nothing
}

// heard is the useful symbols that a site has of an unsolved generation.
type heard struct {
	generation.Generation
	symbols int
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
		beam: NewBeam(Config{Threshold: threshold, SymbolSize: symbolSize, Rate: 36e6, Horizon: 10 * time.Minute, CarouselShare: 0.5}),
		now:  time.Unix(1e9, 0), air: map[*Torrent]int{}, random: rand.New(rand.NewPCG(1, 2)),
	}
}

func (w *world) torrent(pieces int, pieceLength int64) *Torrent {
	return w.beam.Add(generation.Layout{Length: int64(pieces) * pieceLength, PieceLength: pieceLength}, symbolSize)
}

func (w *world) join(t *Torrent, n int, loss float64, held ...int) (last *site) {
	for range n {
		last = &site{
			dish: t.NewDish(), torrent: t, have: bitfield.Of(len(t.lack), held...), loss: loss,
			begun: map[int]bitfield.Bitfield{}, open: map[generation.Key]*heard{},
		}
		w.sites = append(w.sites, last)
	}
	return last
}

func (s *site) missing(g generation.Generation) (n int) {
	for part := range g.Parts(s.torrent.layout) {
		if !s.have.Has(part.Piece) {
			n += part.Symbols - s.begun[part.Piece].CountIn(g.First, g.First+part.Symbols)
		}
	}
	return n
}

func (s *site) shelved() map[int]bitfield.Bitfield {
	copied := map[int]bitfield.Bitfield{}
	for piece, symbols := range s.begun {
		copied[piece] = symbols.Clone()
	}
	return copied
}

func (w *world) hear(s *site, tr Transmission) {
	g, key := tr.Generation, tr.Generation.Key()
	missing := s.missing(g)
	if missing == 0 {
		return
	}
	if s.open[key] == nil {
		s.open[key] = &heard{Generation: g}
	}
	// Of a lead, only what the site lacks is news.
	for range min(g.Leading(s.torrent.layout, tr.Lead), missing-s.open[key].symbols) + tr.Combinations {
		if w.random.Float64() >= s.loss {
			s.open[key].symbols++
		}
	}
	for again := true; again; {
		again = s.solve()
	}
}

// solve decodes the generations that have enough, and reports whether there were any.
func (s *site) solve() (solved bool) {
	for key, h := range s.open {
		if h.symbols < s.missing(h.Generation) {
			continue
		}
		delete(s.open, key)
		for part := range h.Parts(s.torrent.layout) {
			s.shelve(part, h.First)
		}
		solved = true
	}
	return solved
}

func (s *site) shelve(part generation.Part, first int) {
	if s.have.Has(part.Piece) {
		return
	}
	symbols, ok := s.begun[part.Piece]
	if !ok {
		symbols = bitfield.New(s.torrent.layout.Symbols(part.Piece, symbolSize))
		s.begun[part.Piece] = symbols
	}
	for i := range part.Symbols {
		symbols.Set(first + i)
	}
	if symbols.Count() == symbols.Len() {
		s.have.Set(part.Piece)
		delete(s.begun, part.Piece)
	}
}

func (w *world) run(d time.Duration) {
	for end := w.now.Add(d); w.now.Before(end); {
		if w.now.Sub(w.reported) >= 100*time.Millisecond {
			w.report()
		}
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
		n := tr.symbols
		w.now, w.seq, w.sent = w.now.Add(time.Duration(n)*frameTime), w.seq+uint64(n), append(w.sent, tr)
		w.air[tr.Torrent] += n
		tr.Sent(w.now, w.seq)
	}
}

func (w *world) report() {
	for _, s := range w.sites {
		if s.mute {
			continue
		}
		deficits := map[generation.Key]int{}
		for key, h := range s.open {
			deficits[key] = s.missing(h.Generation) - h.symbols
		}
		s.dish.Update(w.now, Report{Viewing: s.viewing, Have: s.have, Hearing: true, Heard: w.seq, Loss: s.loss, Deficits: deficits, Begun: s.shelved(), Full: true})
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

func (w *world) whole() (n int) {
	for _, s := range w.sites {
		if s.have.Count() == s.have.Len() {
			n++
		}
	}
	return n
}
