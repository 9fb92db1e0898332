package dish

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"sync"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// Mast lets any number of downloads share one socket and one check of the signatures
// for each beam. Its zero value is ready to use, and it is safe for concurrent use.
type Mast struct {
	// Listen opens a socket for a group. It is called again if that socket fails.
	// If it is nil, a real socket joins the group on every interface.
	Listen func(multicast.Group) (multicast.Receiver, error)
	Log    *slog.Logger // nil logs nothing

	// mu is held while a beam's socket is opened, so that it is opened once. Only opening and closing a tap take it.
	mu    sync.Mutex
	feeds map[beamID]*feed
}

// beamID tells one beam from another.
type beamID struct{ group, key string }

// Tap passes a channel's frames to a listener, unsealed, until the tap is closed. They are those of
// its payload and of its metainfo. Each tap calls its listener from a goroutine of its own, so a
// listener that waits for a disk holds up no other.
func (m *Mast) Tap(c announce.Channel, l Listener) (*Tap, error) {
	group, err := multicast.ParseGroup(c.Group)
	if err != nil {
		return nil, err
	}
	if !usable(c) {
		return nil, errors.New("the tracker's description of its channel is unusable")
	}
	beam := beamID{c.Group, string(c.Key)}
	f, err := m.acquire(beam, group, wire.Seq(c.Seq))
	if err != nil {
		return nil, err
	}
	return newTap(f, c, l, func() { m.release(beam, f) }), nil
}

func usable(c announce.Channel) bool {
	return len(c.Key) == ed25519.PublicKeySize &&
		c.SymbolSize > 0 && c.SymbolSize <= wire.MaxSymbolSize &&
		(len(c.Seal) == 0 || len(c.Seal) == len(wire.SealKey{}))
}

// acquire returns a beam's feed, and starts it for its first user.
func (m *Mast) acquire(beam beamID, group multicast.Group, start wire.Seq) (*feed, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f := m.feeds[beam]
	if f == nil {
		log := cmp.Or(m.Log, slog.New(slog.DiscardHandler))
		listen := func() (multicast.Receiver, error) { return m.listen(group) }
		socket, err := listen()
		if err != nil {
			return nil, err
		}
		f = newFeed(Beam{
			Receiver: socket,
			Reopen:   listen,
			Key:      ed25519.PublicKey(beam.key),
			Group:    group,
			Start:    start,
			Log:      log.With("group", beam.group),
		})
		if m.feeds == nil {
			m.feeds = map[beamID]*feed{}
		}
		m.feeds[beam] = f
	}
	f.users++
	return f, nil
}

func (m *Mast) listen(group multicast.Group) (multicast.Receiver, error) {
	if m.Listen == nil {
		return multicast.Follow("", group)
	}
	return m.Listen(group)
}

// release stops a feed after its last user.
func (m *Mast) release(beam beamID, f *feed) {
	m.mu.Lock()
	f.users--
	unused := f.users == 0
	if unused {
		delete(m.feeds, beam)
	}
	m.mu.Unlock()
	if unused {
		f.close()
	}
}
