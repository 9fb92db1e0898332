package playback

import "time"

// Cushion is what a player gathers before it starts, and before it goes on after a stall.
const Cushion = 2 * time.Second

// Clock is a model of a player.
type Clock struct {
	At      time.Duration // in the video
	Started bool
	Playing bool
	Startup time.Duration
	Stalls  int
	Stalled time.Duration
}

// Advance lets time pass for a player that has the video up to a point. Unless it is
// starved, it has all that it has asked for, and reaching that point is no stall.
func (c *Clock) Advance(elapsed, has time.Duration, starved bool) {
	if c.Playing {
		played := max(0, min(elapsed, has-c.At))
		c.At += played
		elapsed -= played
		if elapsed == 0 || !starved {
			return
		}
		c.Playing = false
		c.Stalls++
	}
	if c.Started {
		c.Stalled += elapsed
	} else {
		c.Startup += elapsed
	}
	if has-c.At >= Cushion || !starved && has > c.At {
		c.Started = true
		c.Playing = true
	}
}

// TooLate reports whether a promised piece that plays after some time must come from the ground, where
// the sky has so many bytes to bring up to its end, at so many a second. Nothing far off is.
func TooLate(due time.Duration, ahead, rate float64) bool {
	const margin, horizon = 3 * time.Second, 30 * time.Second
	return due < margin || due < horizon && due.Seconds()*rate < ahead
}
