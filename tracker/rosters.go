package tracker

import "time"

const (
	// Roster changes go out every minRosterInterval. Every dish checks all of them, so its work would grow with the
	// crowd. While the sky brings the pieces, the changes are of little use, so the interval grows by one
	// minRosterInterval for every dishesPerStep dishes.
	minRosterInterval = 100 * time.Millisecond
	maxRosterInterval = 500 * time.Millisecond
	dishesPerStep     = 40
)

// rosterIntervalLocked returns the time between two rounds of rosters.
func (b *broadcaster) rosterIntervalLocked(now time.Time) time.Duration {
	served := 0
	for _, s := range b.order {
		if !b.MetadataOnly && s.plan.Sending(now) {
			served += s.plan.Counted()
		}
	}
	return min(minRosterInterval*time.Duration(1+served/dishesPerStep), maxRosterInterval)
}

// sendRostersLocked broadcasts a round of rosters if one is due, within their share of the beam. Streams take turns to
// go first, and each may spend what those before it have left.
func (b *broadcaster) sendRostersLocked(now time.Time) {
	elapsed := now.Sub(b.rostersSent)
	interval := b.rosterIntervalLocked(now)
	if elapsed < interval {
		return
	}
	b.rostersSent = now
	bytesPerSecond := float64(b.MetadataShare) * float64(b.planner.Rate) / 8
	maxCredit := bytesPerSecond * (interval + minRosterInterval).Seconds()
	b.rosterCredit = min(b.rosterCredit+bytesPerSecond*elapsed.Seconds(), maxCredit)

	b.order = append(b.order[1:], b.order[0])
	for _, s := range b.order {
		if s.plan.Dishes() == 0 {
			s.roster.Rest()
			continue
		}
		frames, bytes := s.roster.Round(elapsed, int(b.rosterCredit))
		b.rosterCredit -= float64(bytes)
		for _, frame := range frames {
			_ = b.Uplink.Tell(frame, s.seal) // if the uplink is down, later snapshots repeat this
		}
	}
}
