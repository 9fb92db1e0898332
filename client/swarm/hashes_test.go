package swarm

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"io"
	"slices"
	"testing"

	"github.com/anacrolix/torrent/merkle"
	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// askHashes returns nil for a rejection.
func (p rawPeer) askHashes(r hashRequest) []byte {
	must.Get(p.out.Write(r.message(pp.HashRequest, nil)))
	for {
		var size uint32
		check(p.t, binary.Read(p.in.R, binary.BigEndian, &size))
		message := make([]byte, size)
		must.Get(io.ReadFull(p.in.R, message))
		if size > 0 && isV2(pp.MessageType(message[0])) {
			return append([]byte(nil), message[1+hashRequestLen:]...)
		}
	}
}

func TestLeafHashesAreThoseOfTheWholeTree(t *testing.T) {
	for _, shape := range []struct{ size, pieceLength, layers int }{
		{size: 18*blockLen + 5, pieceLength: 4 * blockLen, layers: 5},
		{size: 2*blockLen + 5, pieceLength: pieceLen, layers: 2},
	} {
		options := torrentfile.Options{PieceLength: int64(shape.pieceLength), Hybrid: true}
		c := content{sample.New(t, shape.size, options)}
		leaves := make([]torrentfile.Root, 1<<shape.layers)
		for i, block := range slices.Collect(slices.Chunk(c.Data, blockLen)) {
			leaves[i] = sha256.Sum256(block)
		}
		root := merkle.Root(leaves)
		seed := dialRaw(t, c.seed(t), false)
		for length := 2; length <= len(leaves); length *= 2 {
			for index := 0; index < len(leaves); index += length {
				for layers := range shape.layers {
					hashes := slices.Clone(leaves[index : index+length])
					for span := length; span <= 1<<layers; span *= 2 {
						hashes = append(hashes, merkle.Root(leaves[(index/span^1)*span:][:span]))
					}
					r := hashRequest{Root: root, Index: int32(index), Length: int32(length), ProofLayers: int32(layers)}
					if !bytes.Equal(seed.askHashes(r), must.Get(binary.Append(nil, binary.BigEndian, hashes))) {
						t.Fatalf("%+v: the answer to %+v is wrong", shape, r)
					}
				}
			}
		}
		if seed.askHashes(hashRequest{Root: root, Index: int32(len(leaves)), Length: 2}) != nil ||
			dialRaw(t, c.leech(t, Events{}), false).askHashes(hashRequest{Root: root, Length: 2}) != nil {
			t.Error("it gives hashes of what it does not hold")
		}
	}
}
