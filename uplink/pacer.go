package uplink

import (
	"time"

	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	// burstTime is the air time of an ordinary burst of frames.
	burstTime = 4 * time.Millisecond
	// maxCatchUp is the most lost time that is made up for after a late wake-up. A larger burst would overflow the
	// modulator's buffer.
	maxCatchUp = 80 * time.Millisecond
	// maxCatchUpBytes limits the same burst on a fast beam, where it would overflow a switch's buffer.
	maxCatchUpBytes = 1 << 20
)

// pacer spaces frames out to a rate. It reads no clock and never sleeps: it is given the time, and returns deadlines.
type pacer struct {
	rate   units.Rate
	freeAt time.Time // when everything sent so far will have left the wire
}

// spend records that bytes were sent at now, and returns the time when more may be sent.
func (p *pacer) spend(now time.Time, bytes int) time.Time {
	if floor := now.Add(-p.catchUpLimit()); p.freeAt.Before(floor) {
		p.freeAt = floor
	}
	p.freeAt = p.freeAt.Add(p.rate.Time(int64(bytes)))
	return p.freeAt
}

// skipIdle makes sure that the time for which the beam was idle is not made up for later.
func (p *pacer) skipIdle(now time.Time) {
	if p.freeAt.Before(now) {
		p.freeAt = now
	}
}

// catchUpLimit returns the most lost time that is made up for at the present rate.
func (p *pacer) catchUpLimit() time.Duration {
	return min(maxCatchUp, max(burstTime, p.rate.Time(maxCatchUpBytes)))
}

// burst returns how many bytes to send at now. A sender that is late gets a larger burst, so that a busy host makes
// fewer system calls, not more.
func (p *pacer) burst(now time.Time) int {
	late := min(now.Sub(p.freeAt), p.catchUpLimit())
	airTime := max(burstTime, late)
	return int(float64(p.rate) / 8 * airTime.Seconds())
}
