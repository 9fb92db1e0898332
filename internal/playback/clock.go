package playback

import "time"

// Cushion is how much video a player buffers before it starts, and before it resumes after a stall.
const Cushion = 2 * time.Second

// Clock models a player: where it is in the video, and how long it has had to wait.
type Clock struct {
	At      time.Duration // the position in the video
	Started bool
	Playing bool
	Startup time.Duration // the wait before playback started
	Stalls  int
	Stalled time.Duration // the total time of the stalls
}

// Advance lets time pass for a player that has the video up to the position has. If starved is false, the player has
// all that it asked for, so reaching that position is not a stall.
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
	if has-c.At >= Cushion || (!starved && has > c.At) {
		c.Started = true
		c.Playing = true
	}
}

// TooLate reports whether the sky would bring a promised piece too late, so that it must come from the ground. The
// piece plays after due. The sky must send ahead bytes to finish it, and sends rate bytes a second.
func TooLate(due time.Duration, ahead, rate float64) bool {
	const (
		margin  = 3 * time.Second  // a piece that is due sooner is always too late
		horizon = 30 * time.Second // a piece that is due later never is
	)
	return due < margin || (due < horizon && due.Seconds()*rate < ahead)
}
