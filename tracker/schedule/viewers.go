package schedule

import (
	"cmp"
	"slices"
	"time"
)

const (
	// Pieces that a viewer will play within soon go before all others, the lower layers first.
	soon = 30 * time.Second
	// viewerSample bounds the viewers that one ranking looks at.
	viewerSample = 32
)

// Cue says from when to when a piece of a layered video is played, and which layer it belongs to.
type Cue struct {
	From, To time.Duration
	Layer    int
}

// SetCues marks the torrent as a layered video. There must be one cue for each piece.
func (t *Torrent) SetCues(cues []Cue) { t.cues = cues }

// Viewing is how far a dish has played a torrent.
type Viewing struct {
	At   time.Duration
	Rate int64 // the video's bytes a second, which give each piece's time; zero if the dish is not playing
}

// setViewing keeps the torrent's count of viewers right. The bands are evaluated again when it changes, because viewers
// rule out coding.
func (d *Dish) setViewing(v Viewing) {
	t := d.torrent
	if was, is := min(d.viewing.Rate, 1), min(v.Rate, 1); was != is {
		t.viewers += int(is - was)
		for i := range t.bands {
			t.bands[i].changed = true
		}
	}
	d.viewing = v
}

// cue returns when a piece is played. For a video without layers, it assumes a constant rate.
func (t *Torrent) cue(piece int, v Viewing) Cue {
	if t.cues != nil {
		return t.cues[piece]
	}
	const maxSeconds = 1e8 // so that a tiny rate cannot overflow a Duration
	secondsEach := float64(t.layout.PieceLength) / float64(v.Rate)
	at := func(piece int) time.Duration {
		return time.Duration(min(float64(piece)*secondsEach, maxSeconds) * float64(time.Second))
	}
	return Cue{From: at(piece), To: at(piece + 1)}
}

// urgency is how much viewers need a group.
type urgency struct {
	soon   bool    // some viewer will play it soon
	layer  int     // the lowest that a viewer lacks of it
	weight float64 // the sum, over the viewers that lack it, of 1/(1 + the seconds until they play it)
}

// before compares two urgencies. It is negative if u is to go first.
func (u urgency) before(other urgency) int {
	rank := func(u urgency) int {
		switch {
		case u.soon:
			return 0
		case u.weight > 0:
			return 1
		}
		return 2
	}
	return cmp.Or(rank(u)-rank(other), u.layer-other.layer, cmp.Compare(other.weight, u.weight))
}

// sampleViewers returns up to viewerSample of the counted dishes that are playing, evenly spread.
func (t *Torrent) sampleViewers() (sample []*Dish) {
	if t.viewers == 0 {
		return nil
	}
	all := slices.DeleteFunc(slices.Clone(t.dishes), func(d *Dish) bool { return !d.counted || d.viewing.Rate == 0 })
	n := min(len(all), viewerSample)
	for i := range n {
		sample = append(sample, all[i*len(all)/n])
	}
	return sample
}

// urgencyOf returns a group's urgency from its wanted pieces. For each viewer it looks at the first of them that the
// viewer lacks and has not played past.
func (t *Torrent) urgencyOf(pieces []int, viewers []*Dish) (u urgency) {
	for _, d := range viewers {
		for _, piece := range pieces {
			cue := t.cue(piece, d.viewing)
			if d.have.Has(piece) || cue.To <= d.viewing.At {
				continue
			}
			if u.weight == 0 || cue.Layer < u.layer {
				u.layer = cue.Layer
			}
			wait := max(0, cue.From-d.viewing.At)
			u.soon = u.soon || wait < soon
			u.weight += 1 / (1 + wait.Seconds())
			break
		}
	}
	return u
}
