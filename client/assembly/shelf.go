package assembly

import (
	"errors"
	"iter"
	"slices"
	"sync/atomic"

	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

const (
	// maxShelfBytes bounds the memory that keeps track of scattered symbols.
	maxShelfBytes = 16 << 20
	pieceCost     = 256
	spanCost      = 12
)

// shelf puts decoded bytes on disk. A piece that spans generations goes there
// slice by slice, so that its size does not matter to memory, and counts only
// once it is whole and has passed its hash.
type shelf struct {
	store   *storage.Store
	layout  generation.Layout
	onPiece func(piece int, fromPeers float64)

	partial map[int]*partialPiece
	begun   bitfield.Bitfield // the keys of partial
	spans   int

	settled  []int // pieces that passed or failed, and are yet to be followed up
	spoiled  bitfield.Bitfield
	failures atomic.Int64
	suspects bitfield.Bitfield // held pieces that may have rotted
}

type partialPiece struct {
	spans      spans
	symbolSize int               // of the generation that last added to it
	symbols    bitfield.Bitfield // spans, as last reported; length zero if out of date
	fromPeers  float64           // bytes
	helpers    [][]int           // the pieces of the generations that it was decoded with
}

func newShelf(c Config) *shelf {
	n := c.Layout.NumPieces()
	return &shelf{
		store: c.Store, layout: c.Layout, onPiece: c.Piece, partial: map[int]*partialPiece{},
		begun: bitfield.New(n), spoiled: bitfield.New(n), suspects: bitfield.New(n),
	}
}

func (s *shelf) roomy() bool { return len(s.partial)*pieceCost+s.spans*spanCost < maxShelfBytes }

func (s *shelf) covers(piece int, offset int64, length int) bool {
	if length == 0 || s.store.Has(piece) {
		return true
	}
	p := s.partial[piece]
	return p != nil && p.spans.covers(offset, offset+int64(length))
}

// lacks reports whether some of a part's bytes are not on disk.
func (s *shelf) lacks(part generation.Part) bool {
	return !s.covers(part.Piece, part.Offset, part.Length)
}

// onDisk yields the symbols of a part that are on disk, numbered within it.
func (s *shelf) onDisk(part generation.Part, symbolSize int) iter.Seq[int] {
	return func(yield func(int) bool) {
		whole := !s.lacks(part)
		p := s.partial[part.Piece]
		for i := 0; i < part.Symbols && (whole || p != nil); i++ {
			from := part.Offset + int64(i*symbolSize)
			if (whole || p.spans.covers(from, min(from+int64(symbolSize), part.Offset+int64(part.Length)))) && !yield(i) {
				return
			}
		}
	}
}

// missing returns the number of a generation's symbols that are not on disk.
func (s *shelf) missing(g generation.Generation) (n int) {
	for part := range g.Parts(s.layout) {
		if s.lacks(part) {
			n += part.Symbols
			for range s.onDisk(part, g.SymbolSize) {
				n--
			}
		}
	}
	return n
}

// put takes bytes of a piece that a generation has yielded.
func (s *shelf) put(from *open, piece int, offset int64, data []byte) error {
	if s.covers(piece, offset, len(data)) {
		return nil
	}
	size := s.layout.PieceSize(piece)
	if int64(len(data)) == size {
		sealed, err := s.store.Put(piece, data)
		return s.settle(piece, s.note(from, piece, offset, len(data)), sealed, err)
	}
	if err := s.store.PutPart(piece, offset, data); err != nil {
		return err
	}
	if p := s.note(from, piece, offset, len(data)); p.spans.covers(0, size) {
		sealed, err := s.store.Verify(piece)
		return s.settle(piece, p, sealed, err)
	}
	return nil
}

func (s *shelf) note(from *open, piece int, offset int64, length int) *partialPiece {
	p := s.partial[piece]
	if p == nil {
		p = new(partialPiece)
		s.partial[piece] = p
		s.begun.Set(piece)
	}
	grown, added := p.spans.add(offset, offset+int64(length))
	s.spans += len(grown) - len(p.spans)
	p.spans = grown
	p.symbolSize = from.SymbolSize
	p.symbols = bitfield.Bitfield{}
	p.fromPeers += float64(added) * float64(from.fromPeers) / float64(max(1, from.symbols))
	if from.mixed && !slices.ContainsFunc(p.helpers, func(pieces []int) bool { return slices.Equal(pieces, from.Pieces) }) {
		p.helpers = append(p.helpers, from.Pieces)
	}
	return p
}

// settle takes the verdict on a piece. One that failed starts from nothing, and
// casts doubt on the held pieces that helped to decode it.
func (s *shelf) settle(piece int, p *partialPiece, sealed bool, err error) error {
	s.forget(piece)
	s.settled = append(s.settled, piece)
	if sealed {
		s.onPiece(piece, p.fromPeers/float64(s.layout.PieceSize(piece)))
	}
	if !errors.Is(err, storage.ErrHash) {
		return err
	}
	s.spoiled.Set(piece)
	s.failures.Add(1)
	for _, helper := range slices.Concat(p.helpers...) {
		if s.store.Has(helper) {
			s.suspects.Set(helper)
		}
	}
	return nil
}

func (s *shelf) forget(piece int) {
	if p := s.partial[piece]; p != nil {
		s.spans -= len(p.spans)
		delete(s.partial, piece)
		s.begun.Clear(piece)
	}
}

// forgetHeld drops the slices of pieces that came another way.
func (s *shelf) forgetHeld() {
	for piece := range s.begun.All() {
		if s.store.Has(piece) {
			s.forget(piece)
		}
	}
}

// Shelved returns the symbols on disk of the begun pieces, as many as a report
// can hold. The caller must not change the sets.
func (a *Assembler) Shelved(symbolSize int) map[int]bitfield.Bitfield {
	a.mu.Lock()
	defer a.mu.Unlock()
	shelved := map[int]bitfield.Bitfield{}
	room := announce.MaxBegunSymbols
	for piece := range a.begun.All() {
		p := a.partial[piece]
		n := a.layout.Symbols(piece, symbolSize)
		// Half the limit, since the next report may withdraw as many as it adds.
		room -= n
		if room < 0 || len(shelved) == announce.MaxBegun/2 {
			break
		}
		if p.symbols.Len() != n {
			p.symbols = bitfield.New(n)
			for i := range a.onDisk(generation.Part{Piece: piece, Length: int(a.layout.PieceSize(piece)), Symbols: n}, symbolSize) {
				p.symbols.Set(i)
			}
		}
		shelved[piece] = p.symbols
	}
	return shelved
}

// SymbolSize returns the size of symbol that a piece was begun in, or zero.
func (a *Assembler) SymbolSize(piece int) int {
	a.mu.Lock()
	defer a.mu.Unlock()
	if p := a.partial[piece]; p != nil {
		return p.symbolSize
	}
	return 0
}
