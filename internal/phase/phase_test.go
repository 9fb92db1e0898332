package phase

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyLongWorkIsLoggedAndOnlyUntilItEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var text strings.Builder
		log := slog.New(slog.NewTextHandler(&text, nil))

		brief := Start(t.Context(), log, "brief", 1)
		time.Sleep(Interval - time.Millisecond)
		brief.End()

		long := Start(t.Context(), log, "long", 4)
		long.Step()
		time.Sleep(Interval + time.Millisecond)
		long.End()
		time.Sleep(3 * Interval)

		if got := text.String(); strings.Count(got, "\n") != 1 || !strings.HasSuffix(got, "msg=long percent=25\n") {
			t.Errorf("it logged:\n%s", got)
		}
	})
}
