package gossip

import (
	"encoding/binary"
	"errors"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// The messages, as docs/peer-protocol.md defines them.
const (
	kindPlace byte = iota
	kindQuiet
	kindResume
	kindWhole
)

var errBothWhole = errors.New("both ends hold everything")

// peerState is what one end of a connection has said, or should say.
type peerState struct {
	place place.Place
	// quiet says that it hears of the other's pieces on a stream, and needs no haves.
	quiet  bool
	stream wire.Stream
	whole  bool
}

// session is the extension on one connection. The gossip's lock guards it.
type session struct {
	g            *Gossip
	link         *swarm.Link
	tag          wire.Tag
	ours, theirs peerState
	withhold     bool          // we send the peer no haves
	changed      chan struct{} // has a value when Run may have something to say
}

// Name returns the extension's name in BEP 10's handshake.
func (*Gossip) Name() string { return "st_sky" }

// Open starts a session.
func (g *Gossip) Open(link *swarm.Link) swarm.Session {
	s := &session{g: g, link: link, tag: wire.TagOf(link.PeerID()), changed: make(chan struct{}, 1)}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.sessions[s] = true
	s.updateLocked()
	return s
}

// updateLocked works out what to say to the peer, and whether to send it haves.
func (s *session) updateLocked() {
	g := s.g
	ours := s.ours
	withhold := s.withhold
	ours.place = g.place
	ours.whole = g.whole
	// Once we are whole we need no haves, and owe none.
	if !g.whole {
		m := g.members[s.tag]
		ours.quiet = g.sky.Hearing && m != nil && (m.reports || m.seed)
		ours.stream = g.sky.Stream
		withhold = g.echoed && s.theirs.quiet && s.theirs.stream == g.sky.Stream
	}
	s.link.SetNear(g.place.Near(s.theirs.place))
	if ours != s.ours || withhold != s.withhold {
		s.ours = ours
		s.withhold = withhold
		chans.Offer(s.changed, struct{}{})
	}
}

// Run tells the peer of each change in our state, until the link closes.
func (s *session) Run() {
	var said peerState
	for {
		select {
		case <-s.changed:
		case <-s.link.Closed():
			s.g.mu.Lock()
			defer s.g.mu.Unlock()
			delete(s.g.sessions, s)
			return
		}
		s.g.mu.Lock()
		ours := s.ours
		withhold := s.withhold
		s.g.mu.Unlock()
		// The connection's reader meets any fault too, and closes it.
		_ = s.link.Withhold(withhold)
		if messages := ours.messagesSince(said); len(messages) > 0 {
			_ = s.link.Send(messages...)
		}
		said = ours
	}
}

// messagesSince returns the messages that bring a peer from what was said to this state.
func (s peerState) messagesSince(said peerState) (messages [][]byte) {
	if s.place != said.place {
		messages = append(messages, s.place.Append([]byte{kindPlace}))
	}
	if s.quiet && (!said.quiet || s.stream != said.stream) {
		messages = append(messages, binary.BigEndian.AppendUint32([]byte{kindQuiet}, uint32(s.stream)))
	}
	if said.quiet && !s.quiet {
		messages = append(messages, []byte{kindResume})
	}
	if s.whole && !said.whole {
		messages = append(messages, []byte{kindWhole})
	}
	return messages
}

// Receive handles a message from the peer. Kinds of a later version are skipped.
func (s *session) Receive(message []byte) error {
	g := s.g
	c := cursor.New(message)
	g.mu.Lock()
	defer g.mu.Unlock()
	switch c.Byte() {
	case kindPlace:
		s.theirs.place = place.Read(&c)
	case kindQuiet:
		s.theirs.quiet = true
		s.theirs.stream = wire.Stream(c.Uint32())
	case kindResume:
		s.theirs.quiet = false
	case kindWhole:
		if g.whole {
			return errBothWhole
		}
		if !s.theirs.whole {
			s.link.Learn(0, g.all)
		}
		s.theirs.whole = true
	}
	s.updateLocked()
	return c.Err()
}
