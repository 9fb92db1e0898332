package schedule

import (
	"cmp"
	"slices"
	"time"
)

const (
	// soon is how far ahead of viewers the lower layers go first.
	soon = 30 * time.Second
	// viewerSample bounds the viewers that one ranking looks at.
	viewerSample = 32
)

// Cue is when a piece of a layered video is first and last played, and in which layer.
type Cue struct {
	From, To time.Duration
	Layer    int
}

// SetCues says that the torrent is a layered video. It takes one for each piece.
func (t *Torrent) SetCues(cues []Cue) { t.cues = cues }

// Viewing is where a dish's playback stands.
type Viewing struct {
	At   time.Duration
	Rate int64 // bytes a second, which turn a piece's place into its time; zero if it is not viewing
}

func (d *Dish) view(v Viewing) {
	t := d.torrent
	if was, is := min(d.viewing.Rate, 1), min(v.Rate, 1); was != is {
		t.viewers += int(is - was)
		for i := range t.bands {
			t.bands[i].changed = true
		}
	}
	d.viewing = v
}

func (t *Torrent) cue(piece int, v Viewing) Cue {
	if t.cues != nil {
		return t.cues[piece]
	}
	each := float64(t.layout.PieceLength) / float64(v.Rate)
	at := func(piece int) time.Duration {
		return time.Duration(min(float64(piece)*each, 1e8) * float64(time.Second))
	}
	return Cue{From: at(piece), To: at(piece + 1)}
}

// urgency is how much viewers need a group.
type urgency struct {
	soon   bool
	layer  int
	weight float64 // each viewer that lacks it counts for one over the seconds until it plays
}

// before is negative if u is to go first.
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

// urgencyOf goes by the first of a group's wanted pieces that each viewer lacks and has not passed.
func (t *Torrent) urgencyOf(pieces []int, viewers []*Dish) (u urgency) {
	for _, d := range viewers {
		for _, piece := range pieces {
			if cue := t.cue(piece, d.viewing); !d.have.Has(piece) && cue.To > d.viewing.At {
				wait := max(0, cue.From-d.viewing.At)
				if u.weight == 0 || cue.Layer < u.layer {
					u.layer = cue.Layer
				}
				u.soon, u.weight = u.soon || wait < soon, u.weight+1/(1+wait.Seconds())
				break
			}
		}
	}
	return u
}
