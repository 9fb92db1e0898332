package torrent

import "github.com/sattorrent/sattorrent/internal/bitfield"

// Bitfield is a set of a torrent's pieces, or of its files, by their numbers.
type Bitfield = bitfield.Bitfield

// NewBitfield returns a set of the numbers below n that holds the given ones.
func NewBitfield(n int, members ...int) Bitfield { return bitfield.Of(n, members...) }
