package tracker

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestNewsWaitsOnlyWhileACrowdIsServedByTheSky(t *testing.T) {
	for _, c := range []struct {
		dishes       int
		metadataOnly bool
		want         time.Duration
	}{{20, false, minRound}, {100, false, 3 * minRound}, {1000, false, maxRound}, {1000, true, minRound}} {
		synctest.Test(t, func(t *testing.T) {
			policy := DefaultPolicy()
			policy.MetadataOnly = c.metadataOnly
			f := openWith(t, t.TempDir(), false, policy)
			must.Do(f.crowd(c.dishes))
			if got := f.beams[0].round(time.Now()); got != c.want {
				t.Errorf("%+v: a round takes %v", c, got)
			}
		})
	}
}
