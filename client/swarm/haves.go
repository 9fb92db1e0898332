package swarm

import (
	"encoding/binary"
	"maps"
	"slices"
	"sync"

	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/internal/bitfield"
)

// Haves counts the have messages to peers.
type Haves struct {
	Sent     int64 `json:"sent"`
	Withheld int64 `json:"withheld"` // not counting those that were sent later
}

// Haves returns how many have messages were sent and withheld so far.
func (s *Swarm) Haves() Haves {
	return Haves{Sent: s.havesSent.Load(), Withheld: s.havesWithheld.Load()}
}

// holdings records, for one connection, which pieces the peer has and which haves each side has yet to get.
type holdings struct {
	mu     sync.Mutex
	pieces bitfield.Bitfield // that the peer holds, according to itself or to the sky
	told   bitfield.Bitfield // of those, the ones that the library knows of
	untold []byte            // have messages for the library, made from what the sky said

	withholding bool              // see Link.Withhold
	owed        bitfield.Bitfield // our pieces for which the peer was sent no have
}

func (h *holdings) open(pieces int) {
	h.pieces = bitfield.New(pieces)
	h.told = bitfield.New(pieces)
	h.owed = bitfield.New(pieces)
}

func appendHave(b []byte, piece int) []byte {
	b = binary.BigEndian.AppendUint32(b, haveLen)
	b = append(b, byte(pp.Have))
	return binary.BigEndian.AppendUint32(b, uint32(piece))
}

// noteBitfield records the peer's bitfield, which replaces all that the library was told.
func (h *holdings) noteBitfield(body []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.told = bitfield.FromBytes(h.pieces.Len(), body)
	h.pieces.Add(h.told)
}

func (h *holdings) noteHave(piece uint32) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if int64(piece) < int64(h.pieces.Len()) {
		h.pieces.Set(int(piece))
		h.told.Set(int(piece))
	}
}

func (h *holdings) peerPieces() bitfield.Bitfield {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.pieces.Clone()
}

// passHave reports whether one of our haves is to be sent.
func (c *conn) passHave(piece int) bool {
	h := &c.holdings
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.withholding && !h.pieces.Has(piece) {
		c.swarm.havesSent.Add(1)
		return true
	}
	c.swarm.havesWithheld.Add(1)
	h.owed.Set(piece)
	return false
}

// Withhold stops our haves to a peer that learns of our pieces some other way, or starts them again. When they start
// again, the peer is sent those that it missed, so this may wait as Send does.
func (l *Link) Withhold(withhold bool) error {
	c := l.conn
	haves := c.holdings.setWithholding(withhold)
	if len(haves) == 0 {
		return nil
	}
	n := int64(len(haves) / (prefixLen + haveLen))
	c.swarm.havesSent.Add(n)
	c.swarm.havesWithheld.Add(-n)
	return c.send(haves)
}

// setWithholding returns the have messages that are now due.
func (h *holdings) setWithholding(withhold bool) (haves []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.withholding = withhold
	if withhold {
		return nil
	}
	for piece := range h.owed.Without(h.pieces) {
		haves = appendHave(haves, piece)
		h.owed.Clear(piece)
	}
	return haves
}

// Learn records that the peer holds some pieces, numbered from first. The swarm will ask it for those that it wants,
// as if the peer had sent haves.
func (l *Link) Learn(first int, pieces bitfield.Bitfield) {
	c := l.conn
	h := &c.holdings
	h.mu.Lock()
	defer h.mu.Unlock()
	for i := range pieces.All() {
		piece := first + i
		if piece >= h.pieces.Len() {
			break
		}
		h.pieces.Set(piece)
		if !h.told.Has(piece) && !c.swarm.store.Has(piece) {
			h.told.Set(piece)
			h.untold = appendHave(h.untold, piece)
		}
	}
	if len(h.untold) > 0 {
		c.interruptLocked()
	}
}

// Completed closes the connections to peers that hold everything too. The library cannot know which those are, since
// no have is sent for a piece that the other end holds already.
func (s *Swarm) Completed() {
	for _, c := range s.connections() {
		if pieces := c.holdings.peerPieces(); pieces.Count() == pieces.Len() {
			c.Close()
		}
	}
}

// PiecesWithout returns the pieces held by the peers that do not speak an extension.
func (s *Swarm) PiecesWithout(e Extension) bitfield.Bitfield {
	all := bitfield.New(s.meta.NumPieces())
	i := slices.Index(s.extensions, e)
	for _, c := range s.connections() {
		if i < 0 || c.links[i].Load() == nil {
			all.Add(c.holdings.peerPieces())
		}
	}
	return all
}

func (s *Swarm) connections() []*conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.conns))
}
