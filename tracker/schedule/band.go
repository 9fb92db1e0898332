package schedule

import "time"

const (
	// judgeTime is the wait between two judgements of a band for each dish, which
	// bounds the share of the planner's time that they take.
	judgeTime = 50 * time.Microsecond
	// judgeWork bounds the dishes times the bands that one round judges.
	judgeWork = 20_000
)

// band is a run of pieces that can be coded together. A long torrent has many,
// which bounds the work of the planner and of the receivers alike.
type band struct {
	from, to int
	changed  bool // since it was last judged
	// coded says that coding pays here. Then a piece is wanted however few lack it,
	// as it adds nothing to the air unless the neediest dish is among them.
	coded bool
	offer offer // of the best coded form at the floor, if any beats plain pieces
}

func newBands(pieces, most int) []band {
	bands := make([]band, (pieces+most-1)/most)
	size := (pieces + len(bands) - 1) / max(1, len(bands))
	for i := range bands {
		bands[i] = band{from: min(i*size, pieces), to: min((i+1)*size, pieces)}
	}
	return bands
}

func (t *Torrent) bandOf(piece int) *band { return &t.bands[piece/t.bands[0].to] }

// judgeBands finds the bands where coding pays, so that their pieces are
// promised before their turn comes.
func (t *Torrent) judgeBands(now time.Time) {
	pause := rankInterval
	if t.nextBand == 0 {
		pause = max(pause, time.Duration(len(t.dishes))*judgeTime)
	}
	if t.gathering(now) || now.Sub(t.judged) < pause {
		return
	}
	t.judged = now
	for work := 0; t.nextBand < len(t.bands) && work < judgeWork; t.nextBand++ {
		if b := &t.bands[t.nextBand]; b.changed {
			t.judge(b)
			work += len(t.dishes)
		}
	}
	if t.nextBand == len(t.bands) {
		t.nextBand = 0
	}
}

// judge returns the band's coded batch, or nil if plain pieces are the best.
func (t *Torrent) judge(b *band) *batch {
	var coded *batch
	coded, b.offer = t.coded(b.from, b.to)
	if t.threshold > t.floor() && b.offer.worth() < t.threshold {
		coded = nil
	} else if coded != nil {
		coded.worth = b.offer.worth()
	}
	if b.coded != (coded != nil) {
		t.wanted -= t.wantedAmong(b.from, b.to)
		b.coded = !b.coded
		t.stale = true
		t.wanted += t.wantedAmong(b.from, b.to)
	}
	b.changed = false
	return coded
}

func (t *Torrent) wantedAmong(from, to int) (n int) {
	for piece := from; piece < to; piece++ {
		if t.wants(piece) {
			n++
		}
	}
	return n
}
