package tracker

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestRosterChangesWaitOnlyWhileACrowdIsServedByTheSky(t *testing.T) {
	for _, c := range []struct {
		dishes       int
		metadataOnly bool
		want         time.Duration
	}{
		{20, false, minRosterInterval},
		{100, false, 3 * minRosterInterval},
		{1000, false, maxRosterInterval},
		{1000, true, minRosterInterval},
	} {
		synctest.Test(t, func(t *testing.T) {
			policy := DefaultPolicy()
			policy.MetadataOnly = c.metadataOnly
			f := openWith(t, t.TempDir(), false, policy)
			must.Do(f.crowd(c.dishes))
			if got := f.beams[0].rosterIntervalLocked(time.Now()); got != c.want {
				t.Errorf("%+v: a round takes %v", c, got)
			}
		})
	}
}
