package dish

import (
	"context"
	"fmt"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast"
)

// reopenInterval is the wait before each attempt to replace a socket that has failed.
const reopenInterval = time.Second

// socket returns the receiver that is in use.
func (t *Tuner) socket() multicast.Receiver { return *t.receiver.Load() }

// receive fills a batch, from a new socket if the present one fails and the beam says how to open one.
func (t *Tuner) receive(ctx context.Context, b *multicast.Batch) error {
	warned := false
	for {
		err := t.socket().Receive(b)
		if err == nil || ctx.Err() != nil {
			return ctx.Err()
		}
		if t.config.Reopen == nil {
			return fmt.Errorf("listening to the sky: %w", err)
		}
		if !warned {
			t.config.Log.Warn("the sky's socket has failed, and will be opened again", "error", err)
			warned = true
		}
		t.reopen(ctx)
	}
}

// reopen replaces the socket, and keeps trying until ctx ends.
func (t *Tuner) reopen(ctx context.Context) {
	for {
		if _, ok := chans.Receive(ctx, time.After(reopenInterval)); !ok {
			return
		}
		socket, err := t.config.Reopen()
		if err != nil {
			t.config.Log.Debug("cannot open the sky's socket", "error", err)
			continue
		}
		failed := *t.receiver.Swap(&socket)
		failed.Close()
		if ctx.Err() != nil { // Run may have closed the failed socket in place of this one
			socket.Close()
		}
		return
	}
}
