package wire

import (
	"crypto/ed25519"
	"encoding/binary"
	"slices"
)

const warrantSize = ed25519.PublicKeySize + ed25519.SignatureSize

// Warrant is a certificate that lets a station sign the frames of one epoch with its own key, so that the tracker's
// private key never leaves the tracker. It holds the station's public key, followed by the tracker's signature.
type Warrant []byte

// NewWarrant returns a warrant for a station's key.
func NewWarrant(tracker ed25519.PrivateKey, station ed25519.PublicKey, epoch uint32) Warrant {
	return slices.Concat([]byte(station), ed25519.Sign(tracker, warrantMessage(station, epoch)))
}

// Signer returns the station's key if the tracker signed this warrant for the given epoch, and nil otherwise.
func (w Warrant) Signer(tracker ed25519.PublicKey, epoch uint32) ed25519.PublicKey {
	if len(w) != warrantSize || len(tracker) != ed25519.PublicKeySize {
		return nil
	}
	station := ed25519.PublicKey(w[:ed25519.PublicKeySize])
	if !ed25519.Verify(tracker, warrantMessage(station, epoch), w[ed25519.PublicKeySize:]) {
		return nil
	}
	return slices.Clone(station)
}

// warrantMessage returns the bytes that the tracker signs. They do not start as a frame does, so the signature of a
// warrant cannot pass for that of a frame, or the reverse.
func warrantMessage(station ed25519.PublicKey, epoch uint32) []byte {
	message := binary.BigEndian.AppendUint32([]byte("warrant"), epoch)
	return append(message, station...)
}
