package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/sattorrent/sattorrent/internal/phase"
)

const (
	// phaseGrace is how long the program waits after a signal for a long phase (see package phase) to end. Some phases
	// cannot notice a signal, such as a library's decoding of a million files, but all are safe to cut short.
	phaseGrace = 1200 * time.Millisecond
	phasePoll  = 50 * time.Millisecond
)

// untilSignal returns a context that ends at an interrupt or SIGTERM. A second signal ends the program at once.
func untilSignal() context.Context {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx
}

// runOrAbandon returns a command's exit status. Once ctx has ended, it does not wait for a long phase.
func runOrAbandon(ctx context.Context, command func(context.Context) int) int {
	ctx, inLongPhase := phase.Watch(ctx)
	ended := make(chan int, 1)
	go func() { ended <- command(ctx) }()
	select {
	case status := <-ended:
		return status
	case <-ctx.Done():
	}

	wait := phaseGrace
	for {
		select {
		case status := <-ended:
			return status
		case <-time.After(wait):
		}
		if inLongPhase() {
			return exitInterrupted
		}
		wait = phasePoll
	}
}
