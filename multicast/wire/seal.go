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
	// SealRoom is how much smaller a sealed stream's symbols are than its beam's.
	SealRoom = generation.SymbolUnit

	sealHeader = 4 + 4 // the stream and the salt
)

// ErrSealed reports a frame that the key does not open.
var ErrSealed = errors.New("the frame is sealed with another key")

// SealKey opens one stream, or is the fleet's key, from which those of all streams follow.
type SealKey [32]byte

// Derive returns a key for one purpose, which tells nothing of this one.
func (k SealKey) Derive(purpose string, input []byte) SealKey {
	mac := hmac.New(sha256.New, k[:])
	mac.Write(slices.Concat([]byte(purpose), input))
	return SealKey(mac.Sum(nil))
}

// Stream returns, from the fleet's key, a stream for a torrent that does not give its info hash away.
func (k SealKey) Stream(infoHash [20]byte) Stream { return streamFrom(k.Derive("stream", infoHash[:])) }

// For returns, from the fleet's key, a stream's.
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
	block, _ := aes.NewCipher(key[:]) // neither fails for a key of this length
	aead, _ := cipher.NewGCM(block)
	return &Seal{s, key, aead}
}

// Wrap seals a body for the frame seq, reusing buf. The salt keeps apart the
// nonces of senders whose numbers might meet; each draws its own.
func Wrap[B Body](s *Seal, buf []byte, salt uint32, seq Seq, body B) Raw {
	buf = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(buf[:0], uint32(s.Stream)), salt)
	buf = slices.Grow(body.Append(append(buf, byte(body.Kind()))), s.aead.Overhead())
	sealed := Raw{KindSealed, s.aead.Seal(buf[:sealHeader], nonce(buf, seq), buf[sealHeader:], nil)}
	if body.Kind().Signed() {
		sealed.Of = KindSealedSigned
	}
	return sealed
}

// Open returns the frame inside a sealed one, in buf, which it grows. A kind that must be
// signed is refused in an unsigned wrapper, which any holder of the key could make.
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

func nonce(header []byte, seq Seq) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 12), header[4:sealHeader]...), uint64(seq))
}
