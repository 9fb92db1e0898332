package generation

// Layout is how a torrent's bytes are cut into pieces.
type Layout struct {
	Length      int64 // of all pieces together
	PieceLength int64
}

// NumPieces returns the number of pieces.
func (l Layout) NumPieces() int { return int(ceilDiv(l.Length, l.PieceLength)) }

// PieceSize returns a piece's length in bytes; only the last may be short.
func (l Layout) PieceSize(piece int) int64 {
	return min(l.PieceLength, l.Length-int64(piece)*l.PieceLength)
}

// Symbols returns the number of symbols that hold a piece.
func (l Layout) Symbols(piece, symbolSize int) int {
	return int(ceilDiv(l.PieceSize(piece), int64(symbolSize)))
}

// Holds reports whether g names only pieces that exist, and some of their bytes.
func (l Layout) Holds(g Generation) bool {
	return g.Pieces[len(g.Pieces)-1] < l.NumPieces() && g.First < l.Symbols(g.Pieces[0], g.SymbolSize)
}

// maxGroup is the most pieces that are sent together. The descriptor of any subset of that many fits in MaxEncoded.
const maxGroup = 128

// Most returns the most source symbols that a sender puts in one generation. With jumbo frames it is fewer, so that a
// generation has no more bytes than on Ethernet: the work of each repair grows with the bytes.
func Most(symbolSize int) int { return min(MaxSymbols, MaxSymbols*1408/symbolSize) }

// GroupSize returns how many pieces are sent together on a first pass: one,
// unless they are small.
func (l Layout) GroupSize(symbolSize int) int {
	return min(max(1, Most(symbolSize)/l.Symbols(0, symbolSize)), maxGroup)
}

// Cut returns the generations that cover some pieces. That is one generation if they fit in it, and otherwise several
// stripes of about equal size, each of which crosses all the pieces.
func (l Layout) Cut(pieces []int, symbolSize int) []Generation {
	return l.Stripes(pieces, symbolSize, Most(symbolSize))
}

// Stripes is Cut with at most k symbols in a generation. A stripe always has at least one symbol from each piece.
func (l Layout) Stripes(pieces []int, symbolSize, k int) []Generation {
	symbols := l.Symbols(pieces[0], symbolSize)
	n := ceilDiv(symbols, max(1, k/len(pieces)))
	stripes := make([]Generation, n)
	start := func(stripe int) int { return int(int64(symbols) * int64(stripe) / int64(n)) }
	for i := range stripes {
		stripes[i] = Generation{SymbolSize: symbolSize, Pieces: pieces, First: start(i), Count: start(i+1) - start(i)}
	}
	return stripes
}
