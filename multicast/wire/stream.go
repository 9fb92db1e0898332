package wire

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/sattorrent/sattorrent/internal/cursor"
)

// Stream is the number that stands for one torrent on a beam. The tracker chooses an even number. The odd number after
// it carries the torrent's info dictionary.
type Stream uint32

// OpenStream returns the stream of a torrent that is not sealed. It is derived from the tracker's key and the info
// hash, so it stays the same after a restart.
func OpenStream(key ed25519.PublicKey, infoHash [20]byte) Stream {
	return streamFrom(sha256.Sum256(slices.Concat(key, infoHash[:])))
}

func streamFrom(digest [32]byte) Stream { return Stream(binary.BigEndian.Uint32(digest[:])).Payload() }

// Shifted returns the nth stream after s. It is for a torrent whose first choice is in use by another.
func (s Stream) Shifted(n int) Stream { return s + 2*Stream(n) }

// Metainfo returns the stream whose symbols hold the torrent's info dictionary, as one piece.
func (s Stream) Metainfo() Stream { return s | 1 }

// Payload returns the stream whose symbols hold the torrent's data. It undoes Metainfo.
func (s Stream) Payload() Stream { return s &^ 1 }

// StreamOf returns the stream of an encoded body, more cheaply than parsing it. Every body but a beacon starts with its
// stream.
func StreamOf(body []byte) Stream {
	c := cursor.New(body)
	return Stream(c.Uint32())
}
