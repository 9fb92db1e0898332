package lease

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sattorrent/sattorrent/tracker/store"
)

// fakeStore holds a lease as the Redis store does, but on the simulated clock. A test may make it lose its data.
type fakeStore struct {
	mu      sync.Mutex
	holder  *contender
	note    []byte
	expires time.Time
}

// contender is one tracker's connection to a fakeStore, which can be cut off.
type contender struct {
	store.Shared
	*fakeStore
	cutUntil time.Time
	lease    *Lease
}

func (c *contender) Contend(_ context.Context, _ string, claim store.Claim) (store.Lease, error) {
	time.Sleep(5 * time.Millisecond)
	defer time.Sleep(5 * time.Millisecond)
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	if now.Before(c.cutUntil) {
		return store.Lease{}, errors.New("cut off")
	}
	absent := !now.Before(c.expires)
	if absent {
		c.holder = nil
		c.note = nil
	}
	givenUp := c.holder == nil && !absent
	abandoned := claim.Vacant && (absent || bytes.Equal(c.note, claim.Seen))
	if claim.Want && (c.holder == c || givenUp || abandoned) {
		c.holder = c
		c.note = claim.Note
		c.expires = now.Add(claim.Term)
	} else if c.holder == c {
		c.holder = nil
		c.note = nil
		c.expires = now.Add(claim.Term)
	}
	return store.Lease{Mine: c.holder == c, Held: c.holder != nil, Note: c.note}, nil
}

func TestNeverTwoHoldersAndNeverLongNoneThroughCutsAndLossOfData(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var workers sync.WaitGroup
		defer workers.Wait()
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		state := new(fakeStore)
		random := rand.New(rand.NewPCG(1, 2))
		all := []*contender{{fakeStore: state}, {fakeStore: state}, {fakeStore: state}}
		for _, c := range all {
			c.lease = New(c, "beam", slog.New(slog.DiscardHandler))
			workers.Go(func() { c.lease.Run(ctx) })
			workers.Go(func() {
				for ctx.Err() == nil {
					noPulse := func() Pulse { return Pulse{} }
					c.lease.Hold(ctx, time.Hour, noPulse, func(term context.Context) { <-term.Done() })
				}
			})
			time.Sleep(40 * time.Millisecond)
		}
		var last *contender
		changes := 0
		held := time.Now()
		for step := range 100_000 {
			time.Sleep(10 * time.Millisecond)
			state.mu.Lock()
			if step%700 == 699 && last != nil {
				last.cutUntil = time.Now().Add(time.Duration(random.IntN(6000)) * time.Millisecond)
			}
			if random.IntN(500) == 0 {
				state.expires = time.Time{}
			}
			if step%700 == 699 && step%3 == 0 { // the store's clock is set back
				state.expires = state.expires.Add(time.Hour)
			}
			state.mu.Unlock()
			holders := 0
			for _, c := range all {
				if c.lease.Held() {
					holders++
					held = time.Now()
					if c != last {
						last = c
						changes++
					}
				}
			}
			if holders > 1 || time.Since(held) > Term+1500*time.Millisecond {
				t.Fatalf("at step %d there are %d holders, and there was one %v ago", step, holders, time.Since(held))
			}
		}
		if changes < 20 {
			t.Errorf("it changed hands only %d times", changes)
		}
	})
}
