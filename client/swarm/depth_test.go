package swarm

import (
	"testing"
	"time"
)

func TestDepthFollowsRateAndLatency(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		trip, perBlock time.Duration
		least, most    int
	}{
		"slow":      {10 * ms, 1000 * ms, minDepth, minDepth},
		"near":      {10 * ms, 10 * ms, 45, 55},
		"satellite": {600 * ms, 20 * ms, 90, 130},
		"fast":      {ms, ms / 10, defaultReqq, defaultReqq},
	} {
		g, now := gauge{reqq: defaultReqq}, time.Now()
		for range 20 {
			for range g.depth() {
				g.sent(now)
			}
			now = now.Add(c.trip)
			for ; g.pending > 0; g.pending-- {
				now = now.Add(c.perBlock)
				g.received(now)
			}
		}
		if d := g.depth(); d < c.least || d > c.most {
			t.Errorf("%s: depth %d, want %d to %d", name, d, c.least, c.most)
		}
	}
}
