package torrentfile

import (
	"bytes"
	"crypto/sha1"
	"crypto/sha256"
	"hash"
	"sort"

	"github.com/anacrolix/torrent/merkle"
)

// PieceCheck is written a piece's bytes, padding included, and judges them.
type PieceCheck struct {
	sum   hash.Hash
	left  int64 // of the bytes that count
	width int   // to which a v2 tree is padded; zero for none
	want  []byte
}

// CheckPiece returns a check for a piece.
func (t *Torrent) CheckPiece(piece int) *PieceCheck {
	if t.HasV1() {
		return &PieceCheck{sum: sha1.New(), left: t.PieceLength, want: t.pieceHashes[piece*sha1.Size:][:sha1.Size]}
	}
	start := int64(piece) * t.PieceLength
	tree := t.trees[sort.Search(len(t.trees), func(i int) bool { return t.trees[i].offset > start })-1]
	c := &PieceCheck{sum: merkle.NewHash(), left: tree.offset + tree.size - start}
	if layer, at := t.layers[tree.Root], int((start-tree.offset)/t.PieceLength)*sha256.Size; tree.Pieces == 1 {
		c.want = tree.Root[:]
	} else if at < len(layer) {
		c.want = []byte(layer[at:][:sha256.Size])
		c.width = int(t.PieceLength)
	}
	return c
}

// Add takes the next bytes.
func (c *PieceCheck) Add(data []byte) *PieceCheck {
	data = data[:min(int64(len(data)), c.left)]
	c.sum.Write(data)
	c.left -= int64(len(data))
	return c
}

// Right reports whether the bytes were the piece's.
func (c *PieceCheck) Right() bool {
	if tree, ok := c.sum.(*merkle.Hash); ok && c.width > 0 {
		return bytes.Equal(tree.SumMinLength(nil, c.width), c.want)
	}
	return bytes.Equal(c.sum.Sum(nil), c.want)
}
