package assembly

import (
	"slices"

	"github.com/sattorrent/sattorrent/internal/generation"
)

const (
	maxWindow      = 32 << 10
	maxWindowBytes = 8 << 20 // of all the pieces of a generation together
	// The windows are freed after maxIdleTidies calls of Tidy in which none was used.
	maxIdleTidies = 20
)

// readAhead reads held pieces in windows. A top-up takes a few symbols of each of
// many pieces, stripe after stripe, and a system call for each would cost more than the decoding.
type readAhead struct {
	windows map[int]window // by piece
	idle    int            // calls of Tidy since a window was last used
	scratch []byte         // for reads that need no window
}

type window struct {
	offset int64
	data   []byte
}

// fillFromDiskLocked gives a generation's decoder the symbols that only the disk has.
func (a *Assembler) fillFromDiskLocked(o *openGeneration) {
	o.parts = slices.DeleteFunc(o.parts, func(part generation.Part) bool {
		var data []byte
		for i := range a.symbolsOnDiskLocked(part, o.SymbolSize) {
			if o.decoder.Known(part.Index + i) {
				continue
			}
			if data == nil {
				var err error
				data, err = a.readLocked(o.Generation, part)
				if err != nil {
					a.suspectLocked(part.Piece) // the audit will find it gone, or report the disk
					return false
				}
			}
			o.decoder.AddSource(part.Index+i, data[i*o.SymbolSize:min((i+1)*o.SymbolSize, len(data))])
		}
		return !a.lacksLocked(part)
	})
}

// readLocked returns the bytes on disk of one of a generation's parts. They are valid until the next call.
func (a *Assembler) readLocked(g generation.Generation, part generation.Part) ([]byte, error) {
	r := &a.readAhead
	rest := a.layout.PieceSize(part.Piece) - part.Offset
	size := int(min(maxWindow, maxWindowBytes/int64(len(g.Pieces)), rest))
	w, ok := r.windows[part.Piece]
	if from := part.Offset - w.offset; from >= 0 && from+int64(part.Length) <= int64(len(w.data)) {
		r.idle = 0
		return w.data[from:][:part.Length], nil
	}
	if size < 2*part.Length || !a.store.Has(part.Piece) {
		r.scratch = slices.Grow(r.scratch[:0], part.Length)[:part.Length]
		return r.scratch, a.store.Read(part.Piece, part.Offset, r.scratch)
	}

	ofOtherPieces := !ok && len(r.windows) >= len(g.Pieces)
	if r.windows == nil || ofOtherPieces {
		r.windows = map[int]window{}
	}
	w = window{part.Offset, slices.Grow(w.data[:0], size)[:size]}
	if err := a.store.Read(part.Piece, w.offset, w.data); err != nil {
		delete(r.windows, part.Piece)
		return nil, err
	}
	r.windows[part.Piece] = w
	r.idle = 0
	return w.data[:part.Length], nil
}

// age frees the windows once a top-up is over.
func (r *readAhead) age() {
	r.idle++
	if r.idle > maxIdleTidies {
		r.windows = nil
	}
}
