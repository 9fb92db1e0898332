// Package phase marks long work that is safe to cut short, such as reading or checking a torrent of a million
// files. It tells the user how far the work has come, and lets a program that must stop know that it need not wait.
// It imports no other package of the project.
package phase

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

// Interval is the time between two log lines. Work that ends sooner is not mentioned.
const Interval = 2 * time.Second

// Phase is work that is under way. It is safe for concurrent use.
type Phase struct {
	done, total atomic.Int64
	watcher     *atomic.Int64 // counts the running phases of a context; may be nil
	ended       chan struct{}
	logging     sync.WaitGroup
}

type watcherKey struct{}

// Watch returns a context, and a function that reports whether a phase that was started with it is still running.
func Watch(ctx context.Context) (_ context.Context, running func() bool) {
	count := new(atomic.Int64)
	return context.WithValue(ctx, watcherKey{}, count), func() bool { return count.Load() > 0 }
}

// Start begins work of so many steps, and logs what it is until End. A total of zero means that the
// steps are not counted. With a nil log it says nothing.
func Start(ctx context.Context, log *slog.Logger, what string, total int) *Phase {
	p := &Phase{ended: make(chan struct{})}
	p.total.Store(int64(total))
	p.watcher, _ = ctx.Value(watcherKey{}).(*atomic.Int64)
	if p.watcher != nil {
		p.watcher.Add(1)
	}
	if log != nil {
		p.logging.Go(func() { p.keepLogging(log, what) })
	}
	return p
}

func (p *Phase) keepLogging(log *slog.Logger, what string) {
	for {
		select {
		case <-p.ended:
			return
		case <-time.After(Interval):
		}
		if total := p.total.Load(); total > 0 {
			log.Info(what, "percent", 100*p.done.Load()/total)
		} else {
			log.Info(what)
		}
	}
}

// Step counts one step as done.
func (p *Phase) Step() { p.done.Add(1) }

// Set says how many steps are done, and how many there are.
func (p *Phase) Set(done, total int64) {
	p.done.Store(done)
	p.total.Store(total)
}

// End ends the work. It must be called once.
func (p *Phase) End() {
	close(p.ended)
	p.logging.Wait()
	if p.watcher != nil {
		p.watcher.Add(-1)
	}
}
