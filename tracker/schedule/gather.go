package schedule

import "time"

const (
	// Whatever is sent before the last site of a crowd listens must be sent twice. So an idle torrent waits until no
	// site has arrived for quietGaps times the mean gap between arrivals. That pause is between minQuiet and maxQuiet,
	// and the whole wait is maxGather at most.
	quietGaps = 3
	minQuiet  = 100 * time.Millisecond
	maxQuiet  = 400 * time.Millisecond
	maxGather = 1500 * time.Millisecond
	// The first fewArrivals say little about the gaps, so they get the longest pause. But once more sites than the
	// threshold have come, that caution costs at most 1/passShare of the time to send the torrent, because on a fast
	// beam it is quicker to send twice.
	fewArrivals = 5
	passShare   = 10
	// maxCheck is the longest wait for sites that are checking what they have on disk. A top-up is planned from what
	// all the sites hold, and finishes no piece before its end, so one that starts too soon is largely sent twice.
	maxCheck = 3 * time.Second
)

// crowd is the sites that are arriving at an idle torrent.
type crowd struct {
	start, end time.Time // of the wait for more
	arrivals   int
	checking   map[*Dish]bool // those that are checking their disks, and have not reported
}

// gathering reports whether the torrent is still waiting for the crowd.
func (c *crowd) gathering(now time.Time) bool {
	if now.Before(c.end) {
		return true
	}
	return len(c.checking) > 0 && now.Sub(c.start) < maxCheck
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
			return // a steady flow of arrivals must not hold the torrent back for ever
		}
		*c = crowd{start: now, checking: map[*Dish]bool{}}
	}

	c.arrivals++
	elapsed := now.Sub(c.start)
	caution := max(minQuiet, fewArrivals*maxQuiet/time.Duration(c.arrivals))
	if c.arrivals > t.threshold {
		caution = min(caution, t.beam.Rate.Time(t.layout.Length)/passShare)
	}
	quiet := min(max(quietGaps*elapsed/time.Duration(c.arrivals), caution), maxQuiet)
	c.end = now.Add(min(quiet, maxGather-elapsed))
	if checking {
		c.checking[d] = true
	}
}
