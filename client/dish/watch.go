package dish

import (
	"strings"
	"time"
)

// A deaf tuner joins its group again after firstRejoin, then ever less often.
const (
	firstRejoin = 500 * time.Millisecond
	lastRejoin  = 30 * time.Second
)

// watch is what Watch remembers between calls.
type watch struct {
	deaf       bool
	rejoinAt   time.Time
	rejoinWait time.Duration
}

// Watch logs when the sky comes and goes, and joins the group again while it is gone. It reports
// whether the sky came or went, and whether it joined again. Call it now and then, from one goroutine.
func (t *Tuner) Watch(now time.Time) (changed, rejoined bool) {
	w := &t.watch
	c := t.config
	signal := t.Signal()
	changed = w.deaf == signal.Hearing
	if changed {
		*w = watch{deaf: !signal.Hearing, rejoinAt: now, rejoinWait: firstRejoin}
		if w.deaf {
			interfaces := strings.Join(t.socket().Status().Interfaces, ",")
			c.Log.Warn("not hearing the sky; joining the group again",
				"interfaces", interfaces, "cause", causeOfDeafness(signal))
		} else {
			c.Log.Info("hearing the sky")
		}
	}
	rejoined = w.deaf && !now.Before(w.rejoinAt)
	if rejoined {
		if err := t.socket().Rejoin(); err != nil {
			c.Log.Debug("cannot join the group", "error", err)
		}
		w.rejoinAt = now.Add(w.rejoinWait)
		w.rejoinWait = min(2*w.rejoinWait, lastRejoin)
	}
	return changed, rejoined
}

// causeOfDeafness guesses why the sky is not heard, from what has arrived.
func causeOfDeafness(s Signal) string {
	switch c := s.Counts; {
	case s.OtherBeam.IsValid():
		return "the beacons that arrive are of the tracker's beam on " + s.OtherBeam.String() +
			": a gateway has changed their group, or they are a recording"
	case c.Frames > 0:
		return "the beacons stopped: the uplink or the dish is down, " +
			"or a switch with no IGMP querier forgot the membership"
	case c.Forged > 0:
		return "the group's beacons are signed with another tracker's key"
	case c.Foreign+c.Damaged+c.Unknown+c.Replayed > 0:
		return "packets arrive, but none is this tracker's beacon"
	}
	return "no packet arrives: there is no dish here, or a firewall or rp_filter drops its packets"
}
