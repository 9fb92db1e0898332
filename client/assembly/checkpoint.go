package assembly

import (
	"slices"

	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// Checkpoint puts every source symbol that is in memory on disk, and returns a record of where they all lie.
func (a *Assembler) Checkpoint() ([]byte, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, o := range slices.Clone(a.open) {
		if err := a.harvest(o, a.roomy()); err != nil {
			return nil, err
		}
	}
	if err := a.follow(); err != nil {
		return nil, err
	}
	var record []byte
	for piece := range a.begun.All() {
		p := a.partial[piece]
		at := int32(0)
		record = cursor.AppendInt(cursor.AppendInt(cursor.AppendInt(record, piece), p.symbolSize), len(p.spans))
		for _, s := range p.spans {
			record = cursor.AppendInt(cursor.AppendInt(record, int(s.from-at)), int(s.to-s.from))
			at = s.to
		}
	}
	return record, nil
}

// Restore takes an earlier run's Checkpoint, as far as that makes sense. Where the
// disk no longer bears it out, a piece fails its hash and starts again.
func (a *Assembler) Restore(record []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for c := cursor.New(record); c.More(); {
		piece := c.Int(a.layout.NumPieces() - 1)
		p := &partialPiece{symbolSize: c.Int(wire.MaxSymbolSize)}
		size := int(a.layout.PieceSize(piece))
		at := 0
		for range c.Int(min(size, len(record))) {
			from := at + c.Int(size-at)
			at = from + c.Int(size-from)
			p.spans, _ = p.spans.add(int64(from), int64(at))
		}
		// A piece that is all there and is not held has failed its hash.
		if c.Err() == nil && !a.store.Has(piece) && !a.begun.Has(piece) && !p.spans.covers(0, int64(size)) {
			a.partial[piece] = p
			a.spans += len(p.spans)
			a.begun.Set(piece)
		}
	}
}
