package swarm

import (
	"net"
	"slices"
	"testing"

	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
)

// links is an extension that only hands over its links.
type links chan *Link

func (links) Name() string { return "test" }
func (l links) Open(k *Link) Session {
	l <- k
	return l
}
func (links) Receive([]byte) error { return nil }
func (links) Run()                 {}

// linked returns a swarm with no pieces, and both ends of a connection to it.
func (c content) linked(t *testing.T, dial func(*Swarm) rawPeer) (*Swarm, *Link, rawPeer) {
	opened := make(links, 1)
	s := c.join(t, c.Open(t, t.TempDir()), Events{}, opened)
	p := dial(s)
	p.send(pp.Message{Type: pp.Extended, ExtendedPayload: []byte("d1:md4:testi9eee")})
	return s, <-opened, p
}

func (c content) gain(s *Swarm, pieces ...int) {
	for _, piece := range pieces {
		must.Get(s.store.Put(piece, c.Data[piece*pieceLen:][:pieceLen]))
		s.Refresh(piece)
	}
}

func (p rawPeer) haves(n int) (pieces []int) {
	for range n {
		pieces = append(pieces, int(p.await(pp.Have).Index))
	}
	return pieces
}

func TestABarePeerIsToldOnlyOfWhatItLacks(t *testing.T) {
	c := newContent(t, 8*pieceLen, false)
	s := c.leech(t, Events{})
	p := dialRaw(t, s, false)
	p.send(pp.Message{Type: pp.Bitfield, Bitfield: []bool{true, false, true, false, true, false, false, false}})
	p.send(pp.Message{Type: pp.Have, Index: 6})
	sample.Eventually(t, "its holdings", func() bool { return s.PiecesWithout(nil).Count() == 4 })
	c.gain(s, c.Every()...)
	if got := p.haves(4); !slices.Equal(got, []int{1, 3, 5, 7}) {
		t.Errorf("told of %v", got)
	}
	if got := s.Haves(); got != (Haves{Sent: 4, Withheld: 4}) {
		t.Errorf("counted %+v", got)
	}
}

func TestWithheldHavesAreMadeUp(t *testing.T) {
	c := newContent(t, 8*pieceLen, false)
	s, link, p := c.linked(t, func(s *Swarm) rawPeer { return dialRaw(t, s, false) })
	p.await(pp.Unchoke)
	must.Do(link.Withhold(true))
	c.gain(s, 4, 2, 1)
	sample.Eventually(t, "the haves to be withheld", func() bool { return s.Haves() == Haves{Withheld: 3} })
	link.Learn(2, bitfield.Full(1))
	must.Do(link.Withhold(false))
	c.gain(s, 0)
	if got := p.haves(3); !slices.Equal(got, []int{1, 4, 0}) {
		t.Errorf("told of %v", got)
	}
}

func TestPiecesAreRequestedOnTheSkysWord(t *testing.T) {
	c := newContent(t, 8*pieceLen, false)
	for name, dial := range map[string]func(*testing.T, *Swarm) rawPeer{
		"TCP":       func(t *testing.T, s *Swarm) rawPeer { return dialRaw(t, s, false) },
		"encrypted": func(t *testing.T, s *Swarm) rawPeer { return dialRaw(t, s, true) },
		"uTP": func(t *testing.T, s *Swarm) rawPeer {
			own := must.Get(openSockets("127.0.0.1", 0))
			t.Cleanup(func() { _ = own.close() })
			return greet(t, s, must.Get[net.Conn](own.utp.DialContext(t.Context(), "udp", address(s).String())), false)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, link, p := c.linked(t, func(s *Swarm) rawPeer { return dial(t, s) })
			p.send(pp.Message{Type: pp.Unchoke})
			for _, piece := range []int{5, 3} { // the connection must outlive each interruption
				s.Want(piece, Wanted)
				link.Learn(piece, bitfield.Full(1))
				for range pieceLen / blockLen {
					c.answer(p, p.await(pp.Request))
				}
				sample.Eventually(t, "the piece", func() bool { return s.store.Has(piece) })
			}
		})
	}
}

func TestACuratedSwarmIgnoresPeerExchange(t *testing.T) {
	c := newContent(t, 2*pieceLen, false)
	for _, curated := range []bool{true, false} {
		s := c.leech(t, Events{})
		s.Curate(curated)
		p := dialRaw(t, s, false)
		p.send(pp.Message{Type: pp.Extended, ExtendedPayload: []byte("d1:md6:ut_pexi1eee")})
		p.await(pp.Extended)
		p.send(pp.Message{
			Type:            pp.Extended,
			ExtendedID:      pp.ExtensionNumber(s.pexNumber.Load()),
			ExtendedPayload: []byte("d5:added6:\x7f\x00\x00\x09\x00\x097:added.f1:\x00e"),
		})
		p.send(pp.Message{Type: pp.Have, Index: 1})
		sample.Eventually(t, "the next message", func() bool {
			return s.torrent.PeerConns()[0].PeerPieces().Contains(1)
		})
		if got := s.torrent.Stats().PendingPeers; (got == 0) != curated {
			t.Errorf("curated: %v, and %d peers were taken", curated, got)
		}
	}
}

func TestALinkDescribesItsPeerAndCountsPayload(t *testing.T) {
	c := newContent(t, 2*pieceLen, false)
	s, link, p := c.linked(t, func(s *Swarm) rawPeer { return dialRaw(t, s, false) })
	p.await(pp.Unchoke)
	p.send(pp.Message{Type: pp.Have, Index: 1})
	sample.Eventually(t, "its holdings", func() bool { return link.Pieces().Equal(bitfield.Of(2, 1)) })
	link.SetNear(true)
	if id := link.PeerID(); string(id[:8]) != "-XX0000-" || !link.Addr().IsLoopback() || !link.Near() {
		t.Errorf("peer %q at %v, near: %v", id, link.Addr(), link.Near())
	}
	must.Do(link.Upload([]byte("payload")))
	if m := p.await(pp.Extended); m.ExtendedID != 9 || string(m.ExtendedPayload) != "payload" || s.Uploaded() != 7 {
		t.Errorf("it sends %+v, and counts %d bytes", m, s.Uploaded())
	}
}

func TestCompletingClosesOnlyTheConnectionsToSeeds(t *testing.T) {
	c := newContent(t, 2*pieceLen, false)
	s, link, _ := c.linked(t, func(s *Swarm) rawPeer { return dialRaw(t, s, false) })
	for held := range 2 {
		link.Learn(held, bitfield.Full(1))
		s.Completed()
		closed := false
		select {
		case <-link.Closed():
			closed = true
		default:
		}
		if isSeed := held == 1; closed != isSeed {
			t.Errorf("the peer is a seed: %v, and its connection is closed: %v", isSeed, closed)
		}
	}
}
