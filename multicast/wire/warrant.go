package wire

import (
	"crypto/ed25519"
	"encoding/binary"
	"slices"
)

const warrantSize = ed25519.PublicKeySize + ed25519.SignatureSize

// Warrant lets a station sign the frames of one epoch with a key of its own, so
// that the tracker's never leaves its host. It is that key, and the tracker's signature.
type Warrant []byte

// NewWarrant returns a warrant for a station's key.
func NewWarrant(tracker ed25519.PrivateKey, station ed25519.PublicKey, epoch uint32) Warrant {
	return slices.Concat([]byte(station), ed25519.Sign(tracker, warranted(station, epoch)))
}

// Signer returns the station's key, or nil unless the tracker warrants it for the epoch.
func (w Warrant) Signer(tracker ed25519.PublicKey, epoch uint32) ed25519.PublicKey {
	if len(w) != warrantSize || len(tracker) != ed25519.PublicKeySize {
		return nil
	}
	station := ed25519.PublicKey(w[:ed25519.PublicKeySize])
	if !ed25519.Verify(tracker, warranted(station, epoch), w[ed25519.PublicKeySize:]) {
		return nil
	}
	return slices.Clone(station)
}

// warranted does not start as a frame does, so neither signature can pass for the other.
func warranted(station ed25519.PublicKey, epoch uint32) []byte {
	return append(binary.BigEndian.AppendUint32([]byte("warrant"), epoch), station...)
}
