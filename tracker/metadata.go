package tracker

import "time"

// roundInterval is how often the rosters' news goes out.
const roundInterval = 100 * time.Millisecond

// tell broadcasts the rosters within their share of the beam. Streams take turns
// to go first, and each may spend what those before it have left.
func (b *broadcaster) tell(now time.Time) {
	elapsed := now.Sub(b.told)
	if elapsed < roundInterval {
		return
	}
	perSecond := float64(b.MetadataShare) * float64(b.planner.Rate) / 8
	b.told, b.credit = now, min(b.credit+perSecond*elapsed.Seconds(), 2*perSecond*roundInterval.Seconds())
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
