// Package phase tells the user how far a long piece of work has come. It imports no other package of the project.
package phase

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

// Interval is the time between two log lines. Work that ends sooner is not mentioned.
const Interval = 2 * time.Second

// Phase is work that is under way. It is safe for concurrent use.
type Phase struct {
	done    atomic.Int64
	ended   chan struct{}
	logging sync.WaitGroup
}

// Start begins work of so many steps, and logs what it is until End. A total of zero means that the
// steps are not counted. With a nil log it says nothing.
func Start(log *slog.Logger, what string, total int) *Phase {
	p := &Phase{ended: make(chan struct{})}
	if log != nil {
		p.logging.Go(func() { p.keepLogging(log, what, int64(total)) })
	}
	return p
}

func (p *Phase) keepLogging(log *slog.Logger, what string, total int64) {
	for {
		select {
		case <-p.ended:
			return
		case <-time.After(Interval):
		}
		if total == 0 {
			log.Info(what)
		} else {
			log.Info(what, "percent", 100*p.done.Load()/total)
		}
	}
}

// Step counts one step as done.
func (p *Phase) Step() { p.done.Add(1) }

// End stops the logging.
func (p *Phase) End() {
	close(p.ended)
	p.logging.Wait()
}
