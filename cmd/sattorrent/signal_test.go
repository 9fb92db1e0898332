package main

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/phase"
)

func TestASignalCutsALongPhaseShortButNoOtherWork(t *testing.T) {
	const signalAt = time.Minute
	const work = time.Hour
	for _, c := range []struct {
		inPhase bool
		status  int
		took    time.Duration
	}{
		{inPhase: true, status: exitInterrupted, took: signalAt + phaseGrace},
		{inPhase: false, status: 0, took: work},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), signalAt)
			defer cancel()
			start := time.Now()
			status := runOrAbandon(ctx, func(ctx context.Context) int {
				if c.inPhase {
					defer phase.Start(ctx, nil, "reading", 0).End()
				}
				time.Sleep(work)
				return 0
			})
			if took := time.Since(start); status != c.status || took != c.took {
				t.Errorf("%+v: status %d after %v", c, status, took)
			}
			time.Sleep(work)
		})
	}
}
