package schedule

import "time"

const (
	// Whatever is sent before the last of a crowd listens is sent twice, so an
	// idle torrent waits for a quiet of quietGaps times the mean gap between
	// arrivals, within these bounds, and no longer than maxGather in all.
	quietGaps = 3
	minQuiet  = 100 * time.Millisecond
	maxQuiet  = 400 * time.Millisecond
	maxGather = 1500 * time.Millisecond
	// fewArrivals say little about the gaps, so their quiet is the longest. But once they are more than the
	// threshold, only their gaps make it longer than one part in passShare of a pass: on a fast beam it is
	// quicker to send twice.
	fewArrivals = 5
	passShare   = 10
	// maxCheck is the longest wait for sites that are checking what they have on
	// disk. A top-up is planned from the holdings of all, and finishes no piece
	// before its end, so one that starts too soon is largely sent twice.
	maxCheck = 3 * time.Second
)

// crowd is the arrivals at an idle torrent.
type crowd struct {
	start, end time.Time
	arrivals   int
	checking   map[*Dish]bool
}

func (c *crowd) gathering(now time.Time) bool {
	return now.Before(c.end) || len(c.checking) > 0 && now.Sub(c.start) < maxCheck
}

// Arriving notes that the dish has announced and is about to listen. If it is
// checking its disk, the torrent waits a while for its first report.
func (d *Dish) Arriving(now time.Time, checking bool) {
	t := d.torrent
	c := &d.torrent.crowd
	if t.onAir() {
		return
	}
	if !c.gathering(now) {
		if t.wanted > 0 {
			return // a steady trickle must not hold the torrent back for ever
		}
		*c = crowd{start: now, checking: map[*Dish]bool{}}
	}
	c.arrivals++
	elapsed := now.Sub(c.start)
	doubt := max(minQuiet, fewArrivals*maxQuiet/time.Duration(c.arrivals))
	if c.arrivals > t.threshold {
		doubt = min(doubt, t.beam.Rate.Time(t.layout.Length)/passShare)
	}
	quiet := min(max(quietGaps*elapsed/time.Duration(c.arrivals), doubt), maxQuiet)
	c.end = now.Add(min(quiet, maxGather-elapsed))
	if checking {
		c.checking[d] = true
	}
}
