package assembly

import (
	"errors"
	"slices"

	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// writeDecodedLocked writes the parts of a generation whose symbols are all there, as those of small pieces often are
// long before the generation is solved. If scattered is set, it writes the source symbols of the other parts too.
func (a *Assembler) writeDecodedLocked(o *openGeneration, scattered bool) (err error) {
	o.parts = slices.DeleteFunc(o.parts, func(part generation.Part) (whole bool) {
		for from, to := range o.knownRuns(part) {
			whole = to-from == part.Symbols
			if err != nil || !whole && !scattered {
				return false
			}
			skipped := from * o.SymbolSize
			data := o.decoder.Sources(part.Index+from, part.Index+to)
			data = data[:min(len(data), part.Length-skipped)] // the last symbol of a piece is padded
			err = a.writeLocked(o, part.Piece, part.Offset+int64(skipped), data)
		}
		return whole
	})
	return err
}

// writeLocked hands decoded bytes of a piece to the store, which puts them in the files. A whole piece goes to
// Store.Put. A piece that spans generations goes to Store.PutPart slice by slice, so that its size does not matter to
// memory, and Store.Verify hashes it after the last slice. A piece counts only once it has passed its hash.
func (a *Assembler) writeLocked(from *openGeneration, piece int, offset int64, data []byte) error {
	if a.onDiskLocked(piece, offset, len(data)) {
		return nil
	}
	size := a.layout.PieceSize(piece)
	end := offset + int64(len(data))
	if int64(len(data)) == size {
		added, err := a.store.Put(piece, data)
		return a.endPieceLocked(piece, slice{from, offset, end}, added, err)
	}

	if err := a.store.PutPart(piece, offset, data); err != nil {
		return err
	}
	if p := a.partial[piece]; p != nil && p.spans.completedBy(offset, end, size) {
		added, err := a.store.Verify(piece)
		return a.endPieceLocked(piece, slice{from, offset, end}, added, err)
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	a.noteSliceLocked(piece, slice{from, offset, end})
	return nil
}

// endPieceLocked acts on the store's answer to the last slice of a piece. A piece that failed
// its hash starts from nothing, and puts in doubt the held pieces that helped to decode it.
func (a *Assembler) endPieceLocked(piece int, last slice, added bool, err error) error {
	a.checked = append(a.checked, piece)

	a.mu.Lock()
	p := a.noteSliceLocked(piece, last)
	a.forgetLocked(piece)
	if errors.Is(err, storage.ErrHash) {
		a.noteFailureLocked(piece, p)
		err = nil
	}
	a.mu.Unlock()

	if added {
		a.onPiece(piece, p.fromPeers/float64(a.layout.PieceSize(piece)))
	}
	return err
}

// noteFailureLocked records that a piece has failed its hash. It needs both locks.
func (a *Assembler) noteFailureLocked(piece int, p *partialPiece) {
	a.spoiled.Set(piece)
	a.failures.Add(1)
	for _, helper := range slices.Concat(p.helpers...) {
		if a.store.Has(helper) {
			a.suspects.Set(helper)
		}
	}
}
