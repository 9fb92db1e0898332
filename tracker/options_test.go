package tracker

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/tracker/store"
)

func TestTheZeroConfigTracksAndStoresNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tr := must.Get(New(Config{}))
		must.Get(tr.Announce(stock(1, 1), from(1)))
		if got := must.Get(tr.Announce(stock(1, 2), from(2))); len(got.Peers) != 1 || tr.Interval() != DefaultInterval {
			t.Errorf("the second peer got %+v", got)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := tr.Run(ctx, nil); err != nil {
			t.Error(err)
		}
	})
}

func TestABeamNeedsOnlyAnUplinkAndAStore(t *testing.T) {
	beams := []Beam{{Uplink: new(sink)}}
	if _, err := New(Config{Beams: beams}); err == nil {
		t.Error("a beam was accepted with no store for its key")
	}
	b := newTracker(t, Config{Beams: beams}).beams[0]
	if b.Rate != DefaultPolicy().Rate || b.SymbolSize != 1408 {
		t.Errorf("a rate of %v, and symbols of %d bytes", b.Rate, b.SymbolSize)
	}
}

func TestMemoryIsFreedOnlyWhenAHugeSwarmMovesToALargerArray(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var calls atomic.Int32
		tr := must.Get(New(Config{FreeMemory: func() { calls.Add(1) }}))
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		go func() { must.Do(tr.Run(ctx, nil)) }()

		for peer := range 100 {
			must.Get(tr.Announce(stock(1, peer), from(1)))
		}
		synctest.Wait()
		if n := calls.Load(); n != 0 {
			t.Fatalf("a small swarm caused %d calls", n)
		}

		// Blank entries fill the swarm more quickly than announces would.
		tr.mu.Lock()
		s := tr.swarms[stock(1, 0).InfoHash]
		s.peers = slices.Clip(append(s.peers, make([]store.Peer, hugeSwarm)...))
		tr.mu.Unlock()
		must.Get(tr.Announce(stock(1, 100), from(1)))
		synctest.Wait()
		if n := calls.Load(); n != 1 {
			t.Errorf("a huge swarm caused %d calls", n)
		}
	})
}
