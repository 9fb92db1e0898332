// Package wire writes and reads the frames that are broadcast, as docs/protocol.md defines them.
//
// Start with Append and Parse in frame.go, which handle what all frames share: the header, the signature and the
// checksum. Each kind of body has a file of its own: Symbol, Beacon, Plan, Roster and Listing. seal.go encrypts frames.
package wire

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"hash/crc32"
)

// Kind says what a frame's body is.
type Kind byte

// The kinds of frame. Those from 0x80 up are signed.
const (
	KindSymbol       Kind = 0x01
	KindSealed       Kind = 0x02
	KindBeacon       Kind = 0x80
	KindPlan         Kind = 0x81
	KindRoster       Kind = 0x82
	KindListing      Kind = 0x83
	KindSealedSigned Kind = 0x84
)

// Signed reports whether frames of this kind carry a signature.
func (k Kind) Signed() bool { return k >= 0x80 }

// Known reports whether this version defines the kind.
func (k Kind) Known() bool {
	return k == KindSymbol || k == KindSealed || (KindBeacon <= k && k <= KindSealedSigned)
}

// Sealed reports whether a frame of this kind holds another frame's body, encrypted.
func (k Kind) Sealed() bool { return k == KindSealed || k == KindSealedSigned }

const (
	magic      = "ST"
	version    = 1
	headerSize = len(magic) + 1 + 1 + 8 // the magic number, the version, the kind and the Seq
	checkSize  = 4
)

// Errors from Parse.
var (
	ErrForeign = errors.New("not a SatTorrent frame")
	ErrVersion = errors.New("a frame of an unknown version")
	ErrDamaged = errors.New("a cut or corrupt frame")
)

// Seq is a frame's sequence number. The frames of a beam are numbered one by one. The upper 32 bits are the epoch,
// which grows whenever the sender starts, so no number is used twice.
type Seq uint64

// Epoch returns the upper 32 bits.
func (s Seq) Epoch() uint32 { return uint32(s >> 32) }

// Body is the content of a frame.
type Body interface {
	Kind() Kind
	Append(b []byte) []byte
}

// Raw is a body that is encoded already.
type Raw struct {
	Of    Kind
	Bytes []byte
}

// Kind returns r.Of.
func (r Raw) Kind() Kind { return r.Of }

// Append appends the body.
func (r Raw) Append(b []byte) []byte { return append(b, r.Bytes...) }

// Append appends a whole frame. The key is used only for the signed kinds.
func Append[B Body](b []byte, seq Seq, body B, key ed25519.PrivateKey) []byte {
	start := len(b)
	b = append(b, magic...)
	b = append(b, version, byte(body.Kind()))
	b = binary.BigEndian.AppendUint64(b, uint64(seq))
	b = body.Append(b)
	if body.Kind().Signed() {
		b = append(b, ed25519.Sign(key, b[start:])...)
	}
	return binary.BigEndian.AppendUint32(b, checksum(b[start:]))
}

// Size returns how many bytes a frame with the given body takes on the wire, with LinkOverhead.
func Size(body Body) int {
	size := LinkOverhead + headerSize + len(body.Append(nil)) + checkSize
	if body.Kind().Signed() {
		size += ed25519.SignatureSize
	}
	return size
}

// Frame is a frame that arrived intact. Its slices point into the datagram.
type Frame struct {
	Kind Kind
	Seq  Seq
	Body []byte

	message, signature []byte // the bytes that were signed and their signature, or nil for an unsigned kind
}

// Parse checks a datagram's magic number, version and checksum. It does not
// check the signature, which costs far more: see Verify.
func Parse(datagram []byte) (Frame, error) {
	switch {
	case len(datagram) < len(magic) || string(datagram[:len(magic)]) != magic:
		return Frame{}, ErrForeign
	case len(datagram) < headerSize+checkSize:
		return Frame{}, ErrDamaged
	case datagram[2] != version:
		return Frame{}, ErrVersion
	}

	end := len(datagram) - checkSize
	if checksum(datagram[:end]) != binary.BigEndian.Uint32(datagram[end:]) {
		return Frame{}, ErrDamaged
	}

	f := Frame{Kind: Kind(datagram[3]), Seq: Seq(binary.BigEndian.Uint64(datagram[4:]))}
	if f.Kind.Signed() {
		end -= ed25519.SignatureSize
		if end < headerSize {
			return Frame{}, ErrDamaged
		}
		f.message = datagram[:end]
		f.signature = datagram[end:][:ed25519.SignatureSize]
	}
	f.Body = datagram[headerSize:end]
	return f, nil
}

// Verify reports whether the holder of key signed the frame.
func (f Frame) Verify(key ed25519.PublicKey) bool {
	return len(key) == ed25519.PublicKeySize && ed25519.Verify(key, f.message, f.signature)
}

// checksum is CRC-32C. UDP's own is optional, and too weak to guard a decoder
// in which one wrong byte spoils a whole generation.
func checksum(b []byte) uint32 {
	return crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)) // the library keeps this table
}
