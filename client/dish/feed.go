package dish

import (
	"context"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// feed is a tuner that sorts a beam's frames into the inboxes of its taps. A mast has one for each beam.
type feed struct {
	*Tuner
	taps        map[wire.Stream]*Tap // the tuner's lock guards it
	users       int                  // the mast's lock guards it
	heard       chan struct{}        // closed at the first signed frame
	tapsChanged chan struct{}        // has a value when a tap has come, gone or caught up a little

	stop    context.CancelFunc
	running sync.WaitGroup

	// watching makes the taps take turns at the tuner's Watch, which may join the group again.
	watching sync.Mutex
	rejoins  int // how often it has done so
}

// newFeed starts the goroutine that reads a beam.
func newFeed(b Beam) *feed {
	ctx, stop := context.WithCancel(context.Background())
	f := &feed{
		taps:        map[wire.Stream]*Tap{},
		heard:       make(chan struct{}),
		tapsChanged: make(chan struct{}, 1),
		stop:        stop,
	}
	b.FirstHeard = func() { close(f.heard) }
	f.Tuner = newTuner(b)
	f.pass = f.sortLocked
	f.running.Go(func() { f.run(ctx) })
	return f
}

// run reads and sorts until ctx ends. Sorting never waits for a disk, so it shares the goroutine that reads.
func (f *feed) run(ctx context.Context) {
	// The reading cannot fail, since a feed's socket is opened again.
	_ = f.read(ctx, func(b *batch) {
		f.admitBatch(b)
		f.release(b)
		f.waitForOnlyTap(ctx)
	})
}

func (f *feed) close() {
	f.stop()
	f.running.Wait()
}

func (f *feed) attach(t *Tap) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.taps[t.stream] = t
	chans.Offer(f.tapsChanged, struct{}{})
}

func (f *feed) detach(t *Tap) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.taps[t.stream] == t {
		delete(f.taps, t.stream)
	}
	chans.Offer(f.tapsChanged, struct{}{})
}

// sortLocked puts a frame that the gate has admitted into the inbox of its torrent's tap, where Tap.run
// finds it. It drops the frames of torrents that nobody here wants. It needs the tuner's lock.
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
	t.inbox.put(now, f.current, frame, f.sequence.signed)
	return nil
}

// waitForOnlyTap holds the tuner back while its only tap is behind. That harms no other download,
// and leaves the backlog in the socket's buffer, so that the program needs no memory for it.
func (f *feed) waitForOnlyTap(ctx context.Context) {
	for f.onlyTapIsBehind() && ctx.Err() == nil {
		chans.Receive(ctx, f.tapsChanged)
	}
}

func (f *feed) onlyTapIsBehind() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, t := range f.taps {
		return len(f.taps) == 1 && len(t.inbox.groups) >= cap(f.queue)
	}
	return false
}
