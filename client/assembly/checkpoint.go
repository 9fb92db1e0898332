package assembly

import (
	"slices"

	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// Checkpoint puts every source symbol that is in memory on disk, and returns a record of where they all lie.
func (a *Assembler) Checkpoint() ([]byte, error) {
	a.work.Lock()
	defer a.work.Unlock()
	for _, o := range slices.Clone(a.open) {
		if err := a.writeDecodedLocked(o, a.mayScatterLocked()); err != nil {
			return nil, err
		}
	}
	if err := a.propagateLocked(); err != nil {
		return nil, err
	}

	var record []byte
	for piece := range a.begun.All() {
		p := a.partial[piece]
		record = cursor.AppendInt(record, piece)
		record = cursor.AppendInt(record, p.symbolSize)
		record = cursor.AppendInt(record, len(p.spans))
		at := int32(0)
		for _, s := range p.spans {
			record = cursor.AppendInt(record, int(s.from-at))
			record = cursor.AppendInt(record, int(s.to-s.from))
			at = s.to
		}
	}
	return record, nil
}

// Restore reads an earlier run's Checkpoint, as far as that makes sense. Where the disk
// no longer has what the record says, a piece fails its hash and starts again.
func (a *Assembler) Restore(record []byte) {
	a.work.Lock()
	defer a.work.Unlock()
	a.mu.Lock()
	defer a.mu.Unlock()
	c := cursor.New(record)
	for c.More() {
		piece := c.Int(a.layout.NumPieces() - 1)
		p := &partialPiece{symbolSize: c.Int(wire.MaxSymbolSize)}
		size := int(a.layout.PieceSize(piece))
		at := 0
		for range c.Int(min(size, len(record))) {
			from := at + c.Int(size-at)
			at = from + c.Int(size-from)
			p.spans, _ = p.spans.add(int64(from), int64(at))
		}

		known := a.store.Has(piece) || a.begun.Has(piece)
		failedItsHash := p.spans.covers(0, int64(size)) // it is all there, and yet is not held
		if c.Err() == nil && !known && !failedItsHash {
			a.partial[piece] = p
			a.spanCount += len(p.spans)
			a.begun.Set(piece)
		}
	}
}
