package turns

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

func TestOneKeyGetsAShareAndAllKeysTheTotal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := New(8)
		ctx, cancel := context.WithCancel(NewContext(t.Context(), l))
		var running atomic.Int64
		job := func(key string) {
			end, err := FromContext(ctx).Wait(ctx, key)
			if err != nil {
				return
			}
			defer end()
			running.Add(1)
			<-ctx.Done()
		}

		for range 10 {
			go job("stalled")
		}
		synctest.Wait()
		if running.Load() != 2 {
			t.Errorf("one key has %d turns", running.Load())
		}
		for i := range 10 {
			go job(fmt.Sprint(i))
		}
		synctest.Wait()
		if running.Load() != 8 {
			t.Errorf("all keys have %d turns", running.Load())
		}

		cancel()
		synctest.Wait()
		if len(l.all) > 0 || len(l.keys) > 0 {
			t.Errorf("%d turns and %d keys are left", len(l.all), len(l.keys))
		}
	})
}

func TestAContextWithoutALimiterSetsNoBound(t *testing.T) {
	end, err := FromContext(t.Context()).Wait(t.Context(), "any")
	if err != nil {
		t.Fatal(err)
	}
	end()
}
