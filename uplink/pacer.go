package uplink

import (
	"time"

	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	// quantum is the air time of one burst.
	quantum = 4 * time.Millisecond
	// catchUp is how much of a late wake-up is made good. More would send a
	// burst that overflows the modulator's buffer. On a fast beam it is bytes that overflow a switch's.
	catchUp      = 80 * time.Millisecond
	catchUpBytes = 1 << 20
)

// pacer spaces frames to a rate. It is given the time, and returns deadlines.
type pacer struct {
	rate units.Rate
	free time.Time // when all that was sent will have left the wire
}

// spend accounts for bytes sent at now, and returns when more may follow.
func (p *pacer) spend(now time.Time, bytes int) time.Time {
	if floor := now.Add(-p.arrears()); p.free.Before(floor) {
		p.free = floor
	}
	p.free = p.free.Add(p.rate.Time(int64(bytes)))
	return p.free
}

// rest forfeits the time for which the beam stood idle.
func (p *pacer) rest(now time.Time) {
	if p.free.Before(now) {
		p.free = now
	}
}

// arrears returns the most that is made good.
func (p *pacer) arrears() time.Duration { return min(catchUp, max(quantum, p.rate.Time(catchUpBytes))) }

// burst returns the bytes to send at now: one quantum's, or what is owed. A busy host then makes fewer calls, not more.
func (p *pacer) burst(now time.Time) int {
	return int(float64(p.rate) / 8 * max(quantum, min(now.Sub(p.free), p.arrears())).Seconds())
}
