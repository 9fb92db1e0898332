package torrentfile

import (
	"crypto/sha256"
	"math"
	"slices"

	"github.com/anacrolix/torrent/merkle"
)

// BlockReader fills p from a verified piece, and reports whether it could.
type BlockReader func(piece int, offset int64, p []byte) bool

// LeafProof answers a hash request of BEP 52 for the leaf layer, as Proof does for the piece layer. The leaves' hashes
// are not stored, so it computes them from the data. It returns nil if it cannot answer.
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

	// The uncle hashes within a piece are computed from its leaves. Those above it come from the piece layer.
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

// leaves hashes count blocks of a file, starting at block first. The hashes past the file's end are zero. It returns
// nil if a block cannot be read.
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
