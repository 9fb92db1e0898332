package swarm

import (
	"context"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/sattorrent/sattorrent/internal/units"
)

// Direction is up or down.
type Direction int

// The directions.
const (
	Up Direction = iota
	Down
)

// Limits paces payload on the ground. The zero value sets no limit, and any of it may change at any time.
type Limits struct {
	limiters [2]atomic.Pointer[rate.Limiter]
	within   atomic.Pointer[Limits]
}

// Set sets the limit in one direction. Zero removes it.
func (l *Limits) Set(d Direction, r units.Rate) {
	if r <= 0 {
		l.limiters[d].Store(nil)
		return
	}
	bytesPerSecond := rate.Limit(r) / 8
	// A new limiter would allow a new burst, so one with the right rate is kept.
	if old := l.limiters[d].Load(); old == nil || old.Limit() != bytesPerSecond {
		l.limiters[d].Store(rate.NewLimiter(bytesPerSecond, maxBlock))
	}
}

// Within makes wider limits, such as the node's, apply as well as these. Nil removes them.
func (l *Limits) Within(wider *Limits) { l.within.Store(wider) }

// Wait waits until n bytes may pass, under these limits and all wider ones.
func (l *Limits) Wait(ctx context.Context, d Direction, n int) error {
	if l == nil {
		return nil
	}
	if limiter := l.limiters[d].Load(); limiter != nil {
		for left := n; left > 0; left -= maxBlock { // a limiter refuses more than its burst at once
			if err := limiter.WaitN(ctx, min(left, maxBlock)); err != nil {
				return err
			}
		}
	}
	return l.within.Load().Wait(ctx, d, n)
}

// Limits returns the limits that all the node's swarms share.
func (n *Node) Limits() *Limits { return &n.limits }

// Limit puts other limits in place of the node's.
func (s *Swarm) Limit(l *Limits) { s.limits.Store(l) }
