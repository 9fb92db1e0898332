package torrentfile

import (
	"crypto/sha256"
	"maps"
	"math/bits"
	"slices"

	"github.com/anacrolix/torrent/merkle"
	"github.com/anacrolix/torrent/metainfo"
)

// Root is a SHA-256 digest in the hash tree of a v2 file, or a v2 info hash.
type Root = [sha256.Size]byte

// Tree is the hash tree of a v2 file that is not empty.
type Tree struct {
	Root         Root
	Pieces       int
	offset, size int64
}

// MissingLayers returns the trees whose piece hashes a pure v2 torrent has yet to be
// given. They lie outside the info dictionary, so a magnet link's come apart from it.
func (t *Torrent) MissingLayers() []Tree {
	if t.HasV1() {
		return nil
	}
	return t.withoutLayers()
}

// HasLayers reports whether every piece layer is known. A hybrid does without them, but then cannot serve its v2 swarm.
func (t *Torrent) HasLayers() bool { return len(t.withoutLayers()) == 0 }

func (t *Torrent) withoutLayers() (missing []Tree) {
	for _, tree := range t.trees {
		if _, known := t.layers[tree.Root]; !known && tree.Pieces > 1 {
			missing = append(missing, tree)
		}
	}
	return missing
}

// AddLayer takes a file's piece hashes if they are right. Nothing else may use the torrent meanwhile.
func (t *Torrent) AddLayer(tree Tree, layer string) bool {
	if tree.Pieces < 2 || len(layer) != tree.Pieces*sha256.Size || rootOf(layer, t.PieceLength) != tree.Root {
		return false
	}
	if t.layers == nil {
		t.layers = map[Root]string{}
	}
	t.layers[tree.Root] = layer
	return true
}

func rootOf(layer string, pieceLength int64) Root {
	hashes, _ := merkle.CompactLayerToSliceHashes(layer) // its length is checked
	return merkle.RootWithPadHash(hashes, metainfo.HashForPiecePad(pieceLength))
}

// Layers returns the piece hashes by their files' roots, as a .torrent holds them.
func (t *Torrent) Layers() map[string]string {
	layers := map[string]string{}
	for root, layer := range t.layers {
		layers[string(root[:])] = layer
	}
	return layers
}

// readLayers keeps those that are right. The others can be had from peers.
func (t *Torrent) readLayers(dict value) {
	given := maps.Collect(dict.entries())
	for _, tree := range t.trees {
		if t.AddLayer(tree, given[string(tree.Root[:])].text()) {
			delete(given, string(tree.Root[:])) // many files may be the same
		}
	}
}

// PieceLayer returns how far the piece hashes lie above the leaves.
func (t *Torrent) PieceLayer() int {
	return bits.TrailingZeros64(uint64(t.PieceLength / merkle.BlockSize))
}

// Proof answers a hash request of BEP 52 for the piece layer: so many hashes from an
// index on, and their uncles up to so many layers above. It returns nil if it cannot.
func (t *Torrent) Proof(root Root, index, length, proofLayers int) []byte {
	level, _ := merkle.CompactLayerToSliceHashes(t.layers[root])
	if len(level) == 0 {
		return nil
	}
	width := int(merkle.RoundUpToPowerOfTwo(uint(len(level))))
	if !inLayer(width, index, length, proofLayers) {
		return nil
	}
	level = append(level, slices.Repeat([]Root{metainfo.HashForPiecePad(t.PieceLength)}, width-len(level))...)
	return proofIn(level, index, length, 1<<proofLayers)
}

// inLayer reports whether a hash request fits a layer that is so wide. Its
// numbers are a peer's, so it adds none of them: an int may have 32 bits.
func inLayer(width, index, length, proofLayers int) bool {
	if length <= 0 || length&(length-1) != 0 || index%length != 0 {
		return false
	}
	return 0 <= index && index <= width-length && 0 <= proofLayers && proofLayers < bits.TrailingZeros(uint(width))
}

// proofIn returns some hashes of a layer, and then their uncles up to the one that spans so many.
func proofIn(level []Root, index, length, widest int) (proof []byte) {
	for _, h := range level[index : index+length] {
		proof = append(proof, h[:]...)
	}
	for span := length; span <= widest; span *= 2 {
		uncle := merkle.Root(level[(index/span^1)*span:][:span])
		proof = append(proof, uncle[:]...)
	}
	return proof
}
