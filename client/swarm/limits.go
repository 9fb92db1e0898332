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

// Set sets a limit, or with zero lifts it.
func (l *Limits) Set(d Direction, r units.Rate) {
	switch was := l.limiters[d].Load(); {
	case r <= 0:
		l.limiters[d].Store(nil)
	case was == nil || was.Limit() != rate.Limit(r)/8:
		l.limiters[d].Store(rate.NewLimiter(rate.Limit(r)/8, maxBlock))
	}
}

// Within makes wider limits apply too, or with nil none.
func (l *Limits) Within(wider *Limits) { l.within.Store(wider) }

// Wait waits until so many bytes may pass.
func (l *Limits) Wait(ctx context.Context, d Direction, n int) error {
	for ; l != nil; l = l.within.Load() {
		for limiter, left := l.limiters[d].Load(), n; limiter != nil && left > 0; left -= maxBlock {
			if err := limiter.WaitN(ctx, min(left, maxBlock)); err != nil {
				return err
			}
		}
	}
	return nil
}

// Limits returns those of all the node's swarms together.
func (n *Node) Limits() *Limits { return &n.limits }

// Limit puts other limits in place of the node's.
func (s *Swarm) Limit(l *Limits) { s.limits.Store(l) }
