package dish

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// Mast lets any number of downloads share one socket and one check of the signatures
// for each beam. It is safe for concurrent use.
type Mast struct {
	Listen func(multicast.Group) (multicast.Receiver, error)
	Log    *slog.Logger

	mu    sync.Mutex
	feeds map[[2]string]*feed // by group and key
}

// feed is a tuner that runs for as long as it has taps.
type feed struct {
	*Tuner
	taps  map[wire.Stream]*Tap // under the tuner's lock
	users int                  // under the mast's
	heard chan struct{}
	ended chan struct{}
	err   error
	stop  context.CancelFunc

	watching sync.Mutex
	rejoins  int
}

// Tap is one torrent's part in a beam.
type Tap struct {
	feed     *feed
	listener Listener
	seal     *wire.Seal
	opened   []byte
	failed   chan error
	release  func()
	deaf     bool
	rejoins  int
}

// Tap passes a channel's frames to a listener, unsealed, until the tap is closed. They
// are those of its payload and of its metainfo, and come under the tuner's lock.
func (m *Mast) Tap(c announce.Channel, l Listener) (*Tap, error) {
	group, err := multicast.ParseGroup(c.Group)
	if err != nil {
		return nil, err
	}
	if len(c.Key) != ed25519.PublicKeySize || c.SymbolSize <= 0 || c.SymbolSize > wire.MaxSymbolSize || len(c.Seal) != 0 && len(c.Seal) != len(wire.SealKey{}) {
		return nil, errors.New("the tracker's description of its channel is unusable")
	}
	t, id, name := &Tap{listener: l, failed: make(chan error, 1)}, wire.Stream(c.Stream), [2]string{c.Group, string(c.Key)}
	if len(c.Seal) > 0 {
		t.seal = wire.NewSeal(id, wire.SealKey(c.Seal))
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	f := m.feeds[name]
	if f == nil || f.broken() {
		socket, err := m.Listen(group)
		if err != nil {
			return nil, err
		}
		f = newFeed(Beam{Receiver: socket, Key: c.Key, Start: wire.Seq(c.Seq), Log: m.Log.With("group", c.Group)})
		if m.feeds == nil {
			m.feeds = map[[2]string]*feed{}
		}
		m.feeds[name] = f
	}
	f.attach(id, t)
	t.Follow(c)
	f.users++
	t.release = sync.OnceFunc(func() { f.detach(id, t); m.release(name, f) })
	return t, nil
}

func (m *Mast) release(name [2]string, f *feed) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if f.users--; f.users == 0 {
		if f.stop(); m.feeds[name] == f {
			delete(m.feeds, name)
		}
		<-f.ended
	}
}

func newFeed(b Beam) *feed {
	f := &feed{taps: map[wire.Stream]*Tap{}, heard: make(chan struct{}), ended: make(chan struct{})}
	b.FirstHeard = func() { close(f.heard) }
	f.Tuner = NewTuner(b, f.hear)
	var ctx context.Context
	ctx, f.stop = context.WithCancel(context.Background())
	go func() {
		defer close(f.ended)
		f.err = f.Run(ctx)
	}()
	return f
}

func (f *feed) broken() bool {
	select {
	case <-f.ended:
		return true
	default:
		return false
	}
}

func (f *feed) attach(id wire.Stream, t *Tap) {
	f.mu.Lock()
	defer f.mu.Unlock()
	t.feed, f.taps[id] = f, t
}

func (f *feed) detach(id wire.Stream, t *Tap) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.taps[id] == t {
		delete(f.taps, id)
	}
}

// hear keeps one download's failing disk from stopping the others.
func (f *feed) hear(now time.Time, frame wire.Frame) (err error) {
	if !frame.Kind.Known() {
		return ErrUnknown
	}
	id := wire.StreamOf(frame.Body)
	t := f.taps[id.Payload()]
	switch {
	case t == nil:
		return nil
	case frame.Kind.Sealed() != (t.seal != nil):
		return wire.ErrSealed
	case t.seal != nil:
		if frame, err = t.seal.Open(frame, &t.opened); err != nil || wire.StreamOf(frame.Body) != id {
			return err
		}
	}
	if err = t.listener(now, frame); err != nil && new(Counts).add(err) != nil {
		chans.Offer(t.failed, err)
		return nil //nolint:nilerr // the tap has it
	}
	return err
}

// Follow takes the tracker's word that its beam has gone back to an earlier epoch.
func (t *Tap) Follow(c announce.Channel) {
	f := t.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	if seq := wire.Seq(c.Seq); seq.Epoch() < f.sequence.signed.Epoch() && !f.hearing(time.Now()) {
		f.rewind(seq)
	}
}

// Heard is closed once the beam has been heard.
func (t *Tap) Heard() <-chan struct{} { return t.feed.heard }

// Wait waits until ctx ends, or the socket or the listener fails.
func (t *Tap) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case err := <-t.failed:
		return err
	case <-t.feed.ended:
		return t.feed.err
	}
}

// Close ends the calls to the listener.
func (t *Tap) Close() { t.release() }

// Watch is the tuner's, for one goroutine of each tap.
func (t *Tap) Watch(now time.Time) (changed, rejoined bool) {
	f := t.feed
	f.watching.Lock()
	defer f.watching.Unlock()
	if _, rejoined := f.Watch(now); rejoined {
		f.rejoins++
	}
	changed, rejoined = t.deaf != f.watch.deaf, t.rejoins != f.rejoins
	t.deaf, t.rejoins = f.watch.deaf, f.rejoins
	return changed, rejoined
}

// Deaf reports whether Watch last found the sky gone.
func (t *Tap) Deaf() bool { return t.deaf }
