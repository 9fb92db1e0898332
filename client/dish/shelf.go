package dish

import (
	"errors"
	"maps"

	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// maxSlices bounds the finished slices that are reported.
const maxSlices = announce.MaxDeficits - maxOpen

// shelf puts decoded bytes on disk. A piece that spans generations goes there
// slice by slice, so that its size does not matter to memory, and counts only
// once it is whole and has passed its hash.
type shelf struct {
	store      *storage.Store
	layout     generation.Layout
	symbolSize int
	counts     *Counts
	onPiece    func(piece int)
	partial    map[int]*partialPiece
}

type partialPiece struct {
	symbols bitfield.Bitfield // those on disk
	slices  []generation.Key
}

func newShelf(c Config, counts *Counts) *shelf {
	return &shelf{c.Store, c.Layout, c.SymbolSize, counts, c.Piece, map[int]*partialPiece{}}
}

func (s *shelf) first(part generation.Part) int { return int(part.Offset / int64(s.symbolSize)) }

// lacks reports whether some of a part's bytes are not on disk.
func (s *shelf) lacks(part generation.Part) bool {
	if part.Length == 0 || s.store.Has(part.Piece) {
		return false
	}
	p := s.partial[part.Piece]
	return p == nil || p.symbols.Slice(s.first(part), s.first(part)+part.Symbols).Count() < part.Symbols
}

func (s *shelf) put(key generation.Key, part generation.Part, data []byte) error {
	if int64(part.Length) == s.layout.PieceSize(part.Piece) {
		sealed, err := s.store.Put(part.Piece, data)
		return s.settle(part.Piece, sealed, err)
	}
	if err := s.store.PutPart(part.Piece, part.Offset, data); err != nil {
		return err
	}
	p := s.partial[part.Piece]
	if p == nil {
		p = &partialPiece{symbols: bitfield.New(s.layout.Symbols(part.Piece, s.symbolSize))}
		s.partial[part.Piece] = p
	}
	for i := range part.Symbols {
		p.symbols.Set(s.first(part) + i)
	}
	if p.symbols.Count() < p.symbols.Len() {
		p.slices = append(p.slices, key)
		return nil
	}
	sealed, err := s.store.Verify(part.Piece)
	return s.settle(part.Piece, sealed, err)
}

// settle takes the verdict on a piece. One that failed starts from nothing.
func (s *shelf) settle(piece int, sealed bool, err error) error {
	delete(s.partial, piece)
	if errors.Is(err, storage.ErrHash) {
		s.counts.BadPieces++
		return nil
	}
	if sealed {
		s.onPiece(piece)
	}
	return err
}

// forgetHeld drops the slices of pieces that came another way.
func (s *shelf) forgetHeld() {
	maps.DeleteFunc(s.partial, func(piece int, _ *partialPiece) bool { return s.store.Has(piece) })
}

// finished returns a deficit of zero for each slice on the shelf.
func (s *shelf) finished() map[generation.Key]int {
	deficits := map[generation.Key]int{}
	for _, p := range s.partial {
		for _, key := range p.slices[:min(len(p.slices), maxSlices-len(deficits))] {
			deficits[key] = 0
		}
	}
	return deficits
}
