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
	offset, size int64 // of the file, in the piece space
}

// MissingLayers returns the trees of a pure v2 torrent whose piece hashes are not known yet. Those hashes lie outside
// the info dictionary, so for a magnet link they must be fetched separately.
func (t *Torrent) MissingLayers() []Tree {
	if t.HasV1() {
		return nil
	}
	return t.withoutLayers()
}

// HasLayers reports whether every piece layer is known. A hybrid torrent works without them, but then cannot serve its
// v2 swarm.
func (t *Torrent) HasLayers() bool { return len(t.withoutLayers()) == 0 }

func (t *Torrent) withoutLayers() (missing []Tree) {
	for _, tree := range t.trees {
		if _, known := t.layers[tree.Root]; !known && tree.Pieces > 1 {
			missing = append(missing, tree)
		}
	}
	return missing
}

// AddLayer stores a file's piece hashes if they match its root, and reports whether they did. No other goroutine may
// use the torrent during the call.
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

// rootOf returns the root of the hash tree above a piece layer.
func rootOf(layer string, pieceLength int64) Root {
	hashes, _ := merkle.CompactLayerToSliceHashes(layer) // the callers have checked its length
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

// readLayers stores the piece layers of a .torrent file that match their roots. Any others can be fetched from peers.
func (t *Torrent) readLayers(dict value) {
	given := maps.Collect(dict.entries())
	for _, tree := range t.trees {
		key := string(tree.Root[:])
		if added := t.AddLayer(tree, given[key].text()); added {
			delete(given, key) // so that it is not checked again for each identical file
		}
	}
}

// PieceLayer returns how many layers of a hash tree lie below the piece hashes.
func (t *Torrent) PieceLayer() int {
	return bits.TrailingZeros64(uint64(t.PieceLength / merkle.BlockSize))
}

// Proof answers a hash request of BEP 52 for the piece layer. It returns length hashes starting at index, and then the
// uncle hashes that prove them, up to proofLayers above. It returns nil if it cannot answer.
func (t *Torrent) Proof(root Root, index, length, proofLayers int) []byte {
	level, _ := merkle.CompactLayerToSliceHashes(t.layers[root])
	if len(level) == 0 {
		return nil
	}
	width := int(merkle.RoundUpToPowerOfTwo(uint(len(level))))
	if !inLayer(width, index, length, proofLayers) {
		return nil
	}
	padding := metainfo.HashForPiecePad(t.PieceLength)
	level = append(level, slices.Repeat([]Root{padding}, width-len(level))...)
	return proofIn(level, index, length, 1<<proofLayers)
}

// inLayer reports whether a hash request fits a layer of the given width. The numbers come from a peer, so it never
// adds them: the sum could overflow, above all where an int has 32 bits.
func inLayer(width, index, length, proofLayers int) bool {
	if length <= 0 || length&(length-1) != 0 || index%length != 0 {
		return false
	}
	height := bits.TrailingZeros(uint(width))
	return 0 <= index && index <= width-length && 0 <= proofLayers && proofLayers < height
}

// proofIn returns length hashes of a layer starting at index, and then their uncles, up to the uncle that covers widest
// hashes of the layer.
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
