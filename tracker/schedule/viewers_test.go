package schedule

import (
	"slices"
	"testing"
	"time"
)

// order returns the pieces in the order that they were first sent.
func (w *world) order() (pieces []int) {
	for _, tr := range w.sent {
		if piece := tr.Generation.Pieces[0]; !slices.Contains(pieces, piece) {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}

func (w *world) watch(t *Torrent, n int, at time.Duration) {
	for range n {
		w.join(t, 1, 0).viewing = Viewing{At: at, Rate: 512 << 10}
	}
}

func TestWhatManyNeedSoonestGoesFirst(t *testing.T) {
	w := newWorld(2)
	torrent := w.torrent(100, 512<<10)
	w.watch(torrent, 5, 60*time.Second)
	w.watch(torrent, 2, 20*time.Second)
	w.run(time.Minute)
	got := w.order()
	if !slices.Equal(got[:4], []int{60, 61, 20, 62}) || !slices.Equal(got[80:83], []int{0, 1, 2}) || w.whole() != 7 {
		t.Errorf("%d are whole, after %v", w.whole(), got)
	}
}

func TestBaseLayersGoFirstButOnlyAsFarAsIsNeededSoon(t *testing.T) {
	w := newWorld(2)
	torrent := w.torrent(12, 512<<10)
	cues := []Cue{}
	for piece := range 12 { // the base layer comes last in the torrent
		from := time.Duration(piece%6) * 10 * time.Second
		cues = append(cues, Cue{From: from, To: from + 10*time.Second, Layer: 1 - piece/6})
	}
	torrent.SetCues(cues)
	w.watch(torrent, 2, 0)
	w.run(time.Minute)
	if got := w.order(); !slices.Equal(got, []int{6, 7, 8, 0, 1, 2, 9, 10, 11, 3, 4, 5}) {
		t.Error(got)
	}
}
