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

// ledger does what the store's script does, on the simulated clock, and can be cut off or forget.
type ledger struct {
	mu      sync.Mutex
	holder  *contender
	note    []byte
	expires time.Time
}

type contender struct {
	store.Shared
	*ledger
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
	if claim.Want && (c.holder == c || c.holder == nil && !absent || claim.Vacant && (absent || bytes.Equal(c.note, claim.Seen))) {
		c.holder, c.note, c.expires = c, claim.Note, now.Add(claim.Term)
	} else if c.holder == c {
		c.holder, c.note, c.expires = nil, nil, now.Add(claim.Term)
	}
	return store.Lease{Mine: c.holder == c, Held: c.holder != nil, Note: c.note}, nil
}

func TestNeverTwoHoldersAndNeverLongNoneThroughCutsAndLossOfData(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var workers sync.WaitGroup
		defer workers.Wait()
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		book := new(ledger)
		random := rand.New(rand.NewPCG(1, 2))
		all := []*contender{{ledger: book}, {ledger: book}, {ledger: book}}
		for _, c := range all {
			c.lease = New(c, "beam", slog.New(slog.DiscardHandler))
			workers.Go(func() { c.lease.Run(ctx) })
			workers.Go(func() {
				for ctx.Err() == nil {
					c.lease.Hold(ctx, time.Hour, func() Pulse { return Pulse{} }, func(term context.Context) { <-term.Done() })
				}
			})
			time.Sleep(40 * time.Millisecond)
		}
		var last *contender
		changes := 0
		held := time.Now()
		for step := range 100_000 {
			time.Sleep(10 * time.Millisecond)
			book.mu.Lock()
			if step%700 == 699 && last != nil {
				last.cutUntil = time.Now().Add(time.Duration(random.IntN(6000)) * time.Millisecond)
			}
			if random.IntN(500) == 0 {
				book.expires = time.Time{}
			}
			if step%700 == 699 && step%3 == 0 { // the store's clock is set back
				book.expires = book.expires.Add(time.Hour)
			}
			book.mu.Unlock()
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
