package wire

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/sattorrent/sattorrent/internal/cursor"
)

// Stream stands for one torrent on a beam. The tracker chooses it, and it is even.
type Stream uint32

// OpenStream returns the stream of a torrent that is not sealed. It is derived, so that it outlasts a restart.
func OpenStream(key ed25519.PublicKey, infoHash [20]byte) Stream {
	return streamFrom(sha256.Sum256(slices.Concat(key, infoHash[:])))
}

func streamFrom(digest [32]byte) Stream { return Stream(binary.BigEndian.Uint32(digest[:])).Payload() }

// Shifted returns the stream that is n further on, for a torrent whose own is taken.
func (s Stream) Shifted(n int) Stream { return s + 2*Stream(n) }

// Metainfo returns the stream whose symbols hold the torrent's info dictionary, as one piece.
func (s Stream) Metainfo() Stream { return s | 1 }

// Payload undoes Metainfo.
func (s Stream) Payload() Stream { return s &^ 1 }

// StreamOf returns the stream that any body but a beacon's is for, which is cheaper than parsing it.
func StreamOf(body []byte) Stream {
	c := cursor.New(body)
	return Stream(c.Uint32())
}
