package tracker

import "time"

const (
	// The rosters' news goes out every minRound. Each dish checks all of it, and so its work would grow with the crowd.
	// While the sky is bringing the payload, the news is of little use, and waits one more minRound for each
	// roundCrowd dishes.
	minRound, maxRound = 100 * time.Millisecond, 500 * time.Millisecond
	roundCrowd         = 40
)

func (b *broadcaster) round(now time.Time) time.Duration {
	served := 0
	for _, s := range b.order {
		if !b.MetadataOnly && s.plan.Sending(now) {
			served += s.plan.Counted()
		}
	}
	return min(minRound*time.Duration(1+served/roundCrowd), maxRound)
}

// tell broadcasts the rosters within their share of the beam. Streams take turns
// to go first, and each may spend what those before it have left.
func (b *broadcaster) tell(now time.Time) {
	elapsed := now.Sub(b.told)
	round := b.round(now)
	if elapsed < round {
		return
	}
	perSecond := float64(b.MetadataShare) * float64(b.planner.Rate) / 8
	b.told, b.credit = now, min(b.credit+perSecond*elapsed.Seconds(), perSecond*(round+minRound).Seconds())
	b.order = append(b.order[1:], b.order[0])
	for _, s := range b.order {
		if s.plan.Dishes() == 0 {
			s.roster.Rest()
			continue
		}
		frames, bytes := s.roster.Round(elapsed, int(b.credit))
		b.credit -= float64(bytes)
		for _, frame := range frames {
			_ = b.Uplink.Tell(frame, s.seal) // if it is down, snapshots will make this up
		}
	}
}
