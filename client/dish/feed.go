package dish

import (
	"context"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// feed is a tuner that sorts a beam's frames into the inboxes of its taps.
type feed struct {
	*Tuner
	taps  map[wire.Stream]*Tap // under the tuner's lock
	users int                  // under the mast's lock
	heard chan struct{}        // closed at the first signed frame
	moved chan struct{}        // has a value when a tap has come, gone or caught up a little

	stop    context.CancelFunc
	running sync.WaitGroup

	watching sync.Mutex
	rejoins  int
}

func newFeed(b Beam) *feed {
	f := &feed{taps: map[wire.Stream]*Tap{}, heard: make(chan struct{}), moved: make(chan struct{}, 1)}
	b.FirstHeard = func() { close(f.heard) }
	f.Tuner = NewTuner(b, f.sortLocked)

	var ctx context.Context
	ctx, f.stop = context.WithCancel(context.Background())
	f.running.Go(func() {
		// Sorting never waits for a disk, so it needs no goroutine or queue apart from the reading. Neither can
		// fail: a socket is reopened, and sortLocked gives only verdicts.
		_ = f.read(ctx, func(b *delivery) {
			_ = f.takeBatch(b)
			f.waitForOnlyTap(ctx)
		})
	})
	return f
}

func (f *feed) close() {
	f.stop()
	f.running.Wait()
}

func (f *feed) attach(t *Tap) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.taps[t.stream] = t
	chans.Offer(f.moved, struct{}{})
}

func (f *feed) detach(t *Tap) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.taps[t.stream] == t {
		delete(f.taps, t.stream)
	}
	chans.Offer(f.moved, struct{}{})
}

// sortLocked is the tuner's listener, and so runs under the tuner's lock.
func (f *feed) sortLocked(now time.Time, frame wire.Frame) error {
	if !frame.Kind.Known() {
		return ErrUnknown
	}
	t := f.taps[wire.StreamOf(frame.Body).Payload()]
	if t == nil {
		return nil
	}
	if frame.Kind.Sealed() != (t.seal != nil) {
		return wire.ErrSealed
	}
	t.inbox.put(now, f.taking, frame, f.sequence.signed)
	return nil
}

// waitForOnlyTap holds the tuner back while its only tap is behind. That harms no other download,
// and leaves the backlog in the socket's buffer, so that the program needs no memory for it.
func (f *feed) waitForOnlyTap(ctx context.Context) {
	for f.onlyTapIsBehind() && ctx.Err() == nil {
		chans.Receive(ctx, f.moved)
	}
}

func (f *feed) onlyTapIsBehind() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, t := range f.taps {
		return len(f.taps) == 1 && len(t.inbox.parcels) >= cap(f.full)
	}
	return false
}
