package swarm

import (
	"sync"

	"github.com/sattorrent/sattorrent/internal/bitfield"
)

// holdings is the pieces that one peer is known to hold.
type holdings struct {
	mu     sync.Mutex
	pieces bitfield.Bitfield
}

func (h *holdings) add(pieces bitfield.Bitfield) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.pieces.Add(pieces)
}

func (h *holdings) set(piece uint32) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if int64(piece) < int64(h.pieces.Len()) {
		h.pieces.Set(int(piece))
	}
}

func (h *holdings) clone() bitfield.Bitfield {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.pieces.Clone()
}

// StockPieces returns the pieces held by the peers that speak none of our extensions.
func (s *Swarm) StockPieces() bitfield.Bitfield {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := bitfield.New(s.meta.NumPieces())
	for c := range s.conns {
		if !c.extended.Load() {
			all.Add(c.holdings.clone())
		}
	}
	return all
}
