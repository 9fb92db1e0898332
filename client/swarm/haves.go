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
	Withheld int64 `json:"withheld"` // and not made up since
}

// Haves returns the totals so far.
func (s *Swarm) Haves() Haves { return Haves{s.havesSent.Load(), s.havesWithheld.Load()} }

// ledger is who knows what on one connection.
type ledger struct {
	mu     sync.Mutex
	pieces bitfield.Bitfield // that the peer holds, by its own word or the sky's
	told   bitfield.Bitfield // of those, the ones that the library knows of
	untold []byte            // haves for the library, made from the sky's word

	withholding bool
	owed        bitfield.Bitfield // our haves that were withheld for the sky to carry
}

func (l *ledger) open(pieces int) {
	l.pieces = bitfield.New(pieces)
	l.told = bitfield.New(pieces)
	l.owed = bitfield.New(pieces)
}

func appendHave(b []byte, piece int) []byte {
	return binary.BigEndian.AppendUint32(append(binary.BigEndian.AppendUint32(b, haveLen), byte(pp.Have)), uint32(piece))
}

// takeBitfield notes a bitfield, which replaces all that the library was told.
func (l *ledger) takeBitfield(body []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.told = bitfield.FromBytes(l.pieces.Len(), body)
	l.pieces.Add(l.told)
}

func (l *ledger) takeHave(piece uint32) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if int64(piece) < int64(l.pieces.Len()) {
		l.pieces.Set(int(piece))
		l.told.Set(int(piece))
	}
}

func (l *ledger) holdings() bitfield.Bitfield {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.pieces.Clone()
}

// passHave reports whether one of our haves is to be sent.
func (c *conn) passHave(piece int) bool {
	l := &c.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.withholding && !l.pieces.Has(piece) {
		c.swarm.havesSent.Add(1)
		return true
	}
	c.swarm.havesWithheld.Add(1)
	l.owed.Set(piece)
	return false
}

// Withhold says whether the peer learns of our pieces some other way. When it no
// longer does, it is sent the haves that it missed, so this may wait as Send does.
func (l *Link) Withhold(withhold bool) error {
	c := l.conn
	ledger := &l.conn.ledger
	ledger.mu.Lock()
	var haves []byte
	ledger.withholding = withhold
	if !withhold {
		for piece := range ledger.owed.Without(ledger.pieces) {
			haves = appendHave(haves, piece)
			ledger.owed.Clear(piece)
		}
	}
	ledger.mu.Unlock()
	if len(haves) == 0 {
		return nil
	}
	n := int64(len(haves) / (prefixLen + haveLen))
	c.swarm.havesSent.Add(n)
	c.swarm.havesWithheld.Add(-n)
	return c.send(haves)
}

// Learn takes word that the peer holds some pieces, numbered from first. The
// swarm will ask it for those that it wants, as if the peer had sent haves.
func (l *Link) Learn(first int, pieces bitfield.Bitfield) {
	c := l.conn
	ledger := &l.conn.ledger
	ledger.mu.Lock()
	defer ledger.mu.Unlock()
	for i := range pieces.All() {
		piece := first + i
		if piece >= ledger.pieces.Len() {
			break
		}
		ledger.pieces.Set(piece)
		if !ledger.told.Has(piece) && !c.swarm.store.Has(piece) {
			ledger.told.Set(piece)
			ledger.untold = appendHave(ledger.untold, piece)
		}
	}
	if len(ledger.untold) > 0 {
		c.interrupt()
	}
}

// Completed closes the connections to peers that hold everything too. The library
// would, but neither end sends the other haves for what it holds.
func (s *Swarm) Completed() {
	for _, c := range s.connections() {
		if pieces := c.ledger.holdings(); pieces.Count() == pieces.Len() {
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
			all.Add(c.ledger.holdings())
		}
	}
	return all
}

func (s *Swarm) connections() []*conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.conns))
}
