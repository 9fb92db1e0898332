package torrentfile

import (
	"crypto/sha256"
	"math"
	"slices"

	"github.com/anacrolix/torrent/merkle"
)

// BlockReader fills p from a verified piece, and reports whether it could.
type BlockReader func(piece int, offset int64, p []byte) bool

// LeafProof is Proof for the leaves, which it hashes from the pieces that they lie in.
func (t *Torrent) LeafProof(root Root, index, length, proofLayers int, read BlockReader) []byte {
	at := slices.IndexFunc(t.trees, func(tree Tree) bool { return tree.Root == root })
	if at < 0 {
		return nil
	}
	tree := t.trees[at]
	blocks := piecesIn(tree.size, merkle.BlockSize)
	if blocks > math.MaxInt/2 || !inLayer(int(merkle.RoundUpToPowerOfTwo(uint(blocks))), index, length, proofLayers) {
		return nil
	}
	// The uncles within a piece come from its leaves, and those above it from the piece layer.
	perPiece := 1 << t.PieceLayer()
	count := max(length, min(perPiece, 2<<proofLayers))
	var above []byte
	if layers := proofLayers - t.PieceLayer(); layers >= 0 && count <= 1<<proofLayers {
		above = t.Proof(root, index/perPiece, count/perPiece, layers)
		if above == nil {
			return nil
		}
		above = above[count/perPiece*sha256.Size:]
	}
	leaves := t.leaves(tree, index/count*count, count, read)
	if leaves == nil {
		return nil
	}
	return append(proofIn(leaves, index%count, length, min(1<<proofLayers, count/2)), above...)
}

// leaves hashes so many blocks of a file. Those past its end are zero.
func (t *Torrent) leaves(tree Tree, first, count int, read BlockReader) []Root {
	leaves := make([]Root, count)
	block := make([]byte, merkle.BlockSize)
	for i := range leaves {
		start := int64(first+i) * merkle.BlockSize
		if start >= tree.size {
			break
		}
		data := block[:min(merkle.BlockSize, tree.size-start)]
		offset := tree.offset + start
		if !read(int(offset/t.PieceLength), offset%t.PieceLength, data) {
			return nil
		}
		leaves[i] = sha256.Sum256(data)
	}
	return leaves
}
