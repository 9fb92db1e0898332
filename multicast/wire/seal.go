package wire

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/sattorrent/sattorrent/internal/generation"
)

const (
	// SealRoom is how many bytes smaller a sealed stream's symbols are than its beam's, to leave room for the
	// encryption.
	SealRoom = generation.SymbolUnit

	sealHeader = 4 + 4 // the stream and the salt
)

// ErrSealed reports a frame that the key does not open.
var ErrSealed = errors.New("the frame is sealed with another key")

// SealKey is a secret key for sealing, which means encrypting. It is either the key of one stream, or the fleet's key,
// from which the keys of all streams are derived.
type SealKey [32]byte

// Derive returns a key for one purpose. The result reveals nothing about k.
func (k SealKey) Derive(purpose string, input []byte) SealKey {
	mac := hmac.New(sha256.New, k[:])
	mac.Write(slices.Concat([]byte(purpose), input))
	return SealKey(mac.Sum(nil))
}

// Stream returns the stream of a sealed torrent, where k is the fleet's key. The stream does not reveal the info hash.
func (k SealKey) Stream(infoHash [20]byte) Stream { return streamFrom(k.Derive("stream", infoHash[:])) }

// For returns the key of a stream, where k is the fleet's key.
func (k SealKey) For(s Stream) SealKey {
	return k.Derive("key", binary.BigEndian.AppendUint32(nil, uint32(s)))
}

// Seal encrypts and decrypts the frames of one stream, with AES-256-GCM.
type Seal struct {
	Stream Stream
	Key    SealKey
	aead   cipher.AEAD
}

// NewSeal returns the seal of a stream with the given key.
func NewSeal(s Stream, key SealKey) *Seal {
	// Neither call can fail for a key of this length.
	block, _ := aes.NewCipher(key[:])
	aead, _ := cipher.NewGCM(block)
	return &Seal{Stream: s, Key: key, aead: aead}
}

// Wrap encrypts a body for the frame numbered seq, reusing buf. Each sender must choose its own random salt, so that
// two senders that use the same frame number still have different nonces.
func Wrap[B Body](s *Seal, buf []byte, salt uint32, seq Seq, body B) Raw {
	buf = binary.BigEndian.AppendUint32(buf[:0], uint32(s.Stream))
	buf = binary.BigEndian.AppendUint32(buf, salt)
	buf = append(buf, byte(body.Kind()))
	buf = body.Append(buf)

	// With room for the authentication tag, all that follows the header is encrypted in place.
	buf = slices.Grow(buf, s.aead.Overhead())
	buf = s.aead.Seal(buf[:sealHeader], nonce(buf, seq), buf[sealHeader:], nil)

	sealed := Raw{Of: KindSealed, Bytes: buf}
	if body.Kind().Signed() {
		sealed.Of = KindSealedSigned
	}
	return sealed
}

// Open decrypts a sealed frame into buf, which it grows as needed, and returns the frame inside. It refuses a signed
// kind inside an unsigned frame, since any holder of the key could forge that.
func (s *Seal) Open(f Frame, buf *[]byte) (Frame, error) {
	if len(f.Body) <= sealHeader+s.aead.Overhead() {
		return Frame{}, ErrDamaged
	}
	plain, err := s.aead.Open((*buf)[:0], nonce(f.Body, f.Seq), f.Body[sealHeader:], nil)
	if err != nil {
		return Frame{}, ErrSealed
	}
	*buf = plain

	inner := Frame{Kind: Kind(plain[0]), Seq: f.Seq, Body: plain[1:]}
	if inner.Kind.Signed() != f.Kind.Signed() || inner.Kind.Sealed() {
		return Frame{}, ErrDamaged
	}
	return inner, nil
}

// nonce returns the salt from a sealed body's header, followed by the frame's number.
func nonce(header []byte, seq Seq) []byte {
	b := make([]byte, 0, 12)
	b = append(b, header[4:sealHeader]...)
	return binary.BigEndian.AppendUint64(b, uint64(seq))
}
