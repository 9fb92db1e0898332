package schedule

import (
	"cmp"
	"slices"
	"time"
)

// surveyInterval is how often the backlog is measured, and the threshold moved.
const surveyInterval = 500 * time.Millisecond

// claim is air that a torrent would use, at what each byte of it is worth: the
// dishes that it helps, times the torrent's favour.
type claim struct {
	torrent *Torrent
	worth   float64
	bytes   float64
}

// Level returns the threshold for a torrent of the default priority.
func (b *Beam) Level() int { return max(b.Threshold, int(b.refused)+1) }

// Backlog returns the air time of what is promised and not yet sent.
func (b *Beam) Backlog() time.Duration { return b.backlog }

// survey measures the backlog, and moves an automatic threshold. That rises until
// no promised torrent has more than the horizon of better claims ahead of it, and
// falls only once less than half is left. Between the two it rests, and so does not swing.
func (b *Beam) survey(now time.Time) {
	if now.Sub(b.surveyed) < surveyInterval {
		return
	}
	b.surveyed = now
	var claims []claim
	for _, t := range b.torrents {
		if t.counted > 0 && !t.Waiting(now) {
			claims = t.appendClaims(claims)
		}
	}
	slices.SortStableFunc(claims, func(x, y claim) int { return cmp.Compare(y.worth, x.worth) })
	if b.Auto {
		b.refused = min(max(b.refused, b.bestRefused(claims, b.Horizon)), b.bestRefused(claims, b.Horizon/2))
		for _, t := range b.torrents {
			t.setThreshold()
		}
	}
	var bytes float64
	for _, c := range claims {
		if c.worth > b.refused || c.torrent.terms.Threshold > 0 {
			bytes += c.bytes
		}
	}
	b.backlog = b.Rate.Time(int64(bytes))
}

// bestRefused returns the worth of the best torrent that would not begin within
// the given time, or zero. A torrent's own lesser claims refuse nothing: one large
// file is never pushed to the ground for its size alone.
func (b *Beam) bestRefused(claims []claim, within time.Duration) float64 {
	room := float64(b.Rate) / 8 * within.Seconds()
	marginal := 0.0
	begun := map[*Torrent]bool{}
	for _, c := range claims {
		if room > 0 {
			room -= c.bytes
			marginal = c.worth
		} else if c.worth < marginal && !begun[c.torrent] && c.torrent.terms.Threshold == 0 {
			return c.worth
		}
		begun[c.torrent] = true
	}
	return 0
}

// appendClaims appends what the torrent would send at its floor.
func (t *Torrent) appendClaims(claims []claim) []claim {
	pieces := map[int]float64{} // by the dishes that they help
	for _, b := range t.bands {
		if b.offer.air > 0 {
			pieces[b.offer.worth()] += b.offer.air
			continue
		}
		for piece := b.from; piece < b.to; piece++ {
			if lack := int(t.lack[piece]); lack >= t.floor() && t.idle(piece) {
				pieces[lack]++
			}
		}
	}
	if b := t.sending; b != nil {
		bytes := float64(len(b.waiting)) * float64(b.symbols) * float64(t.symbolSize)
		pieces[b.worth] += bytes / float64(t.layout.PieceLength)
	}
	for dishes, n := range pieces {
		claims = append(claims, claim{t, float64(dishes) * t.favour(), n * float64(t.layout.PieceLength)})
	}
	return claims
}
