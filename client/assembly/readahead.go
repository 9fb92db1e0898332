package assembly

import (
	"slices"

	"github.com/sattorrent/sattorrent/internal/generation"
)

const (
	maxWindow      = 32 << 10
	maxWindowBytes = 8 << 20 // of all the pieces of a generation together
	maxIdleSweeps  = 20
)

// readAhead reads held pieces in windows. A top-up takes a few symbols of each of
// many pieces, stripe after stripe, and a system call for each would cost more than the decoding.
type readAhead struct {
	windows map[int]window
	idle    int // sweeps since they were last used
	scratch []byte
}

type window struct {
	offset int64
	data   []byte
}

// read returns the bytes on disk of one of a generation's parts, until the next call.
func (a *Assembler) read(g generation.Generation, part generation.Part) ([]byte, error) {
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
	if r.windows == nil || !ok && len(r.windows) >= len(g.Pieces) { // those of another band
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

// sweep frees the windows once a top-up is over.
func (r *readAhead) sweep() {
	r.idle++
	if r.idle > maxIdleSweeps {
		r.windows = nil
	}
}
