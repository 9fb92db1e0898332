package schedule

import (
	"cmp"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
)

// DefaultPriority is the priority at which a dish counts as one.
const DefaultPriority = 10

// Terms are the operator's settings for one torrent.
type Terms struct {
	Priority  int       // zero for the default
	Threshold int       // zero for the beam's
	Start     time.Time // before which nothing is sent
	Carousel  bool      // send it round and round, whoever asks
}

// SetTerms replaces the torrent's terms.
func (t *Torrent) SetTerms(terms Terms) {
	t.terms = terms
	t.setThreshold()
}

// Waiting reports whether the start time is still to come.
func (t *Torrent) Waiting(now time.Time) bool { return now.Before(t.terms.Start) }

// Threshold returns the dishes that must lack a piece for it to be sent now.
func (t *Torrent) Threshold() int { return t.threshold }

// floor returns the torrent's lowest threshold, which applies while the beam has air to spare. It is also the price of
// repairs on a full beam, since they finish what has already been paid for.
func (t *Torrent) floor() int { return cmp.Or(t.terms.Threshold, t.beam.Threshold) }

// priorityFactor returns what one of the torrent's dishes counts for, where a dish at the default priority counts for
// one.
func (t *Torrent) priorityFactor() float64 {
	return float64(cmp.Or(t.terms.Priority, DefaultPriority)) / DefaultPriority
}

// setThreshold works out the torrent's threshold from its terms and from the beam's load, and recounts the wanted
// pieces if that has changed.
func (t *Torrent) setThreshold() {
	threshold := t.floor()
	if t.terms.Threshold == 0 {
		const rounding = 1e-9
		threshold = max(threshold, int(t.beam.refused/t.priorityFactor()+rounding)+1)
	}
	if threshold == t.threshold {
		return
	}
	t.threshold = threshold
	t.stale = true
	t.wanted = t.wantedAmong(0, len(t.lack))
	for i := range t.bands {
		t.bands[i].changed = true
	}
}

// Supply says which pieces can be read. With coming, the others are being fetched, and those that will be wanted are
// promised already.
func (t *Torrent) Supply(have bitfield.Bitfield, coming bool) {
	t.coming = coming
	for piece := range t.lack {
		switch {
		case !have.Has(piece) && !t.unusable.Has(piece):
			t.recount(piece, func() { t.unusable.Set(piece) })
		case have.Has(piece) && t.unusable.Has(piece):
			t.recount(piece, func() { t.unusable.Clear(piece) })
		}
	}
}
