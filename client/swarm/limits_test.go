package swarm

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestTheNarrowestLimitSetsThePace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var own, wider Limits
		timeOf := func(d Direction) time.Duration {
			start := time.Now()
			check(t, own.Wait(t.Context(), d, 5*maxBlock))
			return time.Since(start)
		}
		wider.Set(Down, 8*maxBlock) // one block a second, after a burst of one
		own.Within(&wider)
		if down, up := timeOf(Down), timeOf(Up); down != 4*time.Second || up != 0 {
			t.Errorf("it takes %v down and %v up", down, up)
		}
		wider.Set(Down, 0)
		if down := timeOf(Down); down != 0 {
			t.Errorf("it takes %v with no limit", down)
		}
	})
}
