package store

import (
	"crypto/ed25519"
	"crypto/rand"
)

// Keys are a tracker's secrets.
type Keys struct {
	Signing ed25519.PrivateKey // signs the beams' frames
	Fleet   [32]byte           // the keys that encrypt private torrents on the air are derived from it
}

// NewKeys returns random keys.
func NewKeys() (k Keys) {
	_, k.Signing, _ = ed25519.GenerateKey(nil) // the system's source does not fail
	rand.Read(k.Fleet[:])
	return k
}

// Append appends the signing key's seed, and then the fleet key.
func (k Keys) Append(b []byte) []byte {
	b = append(b, k.Signing.Seed()...)
	return append(b, k.Fleet[:]...)
}

// ParseKeys reads what Append wrote.
func ParseKeys(value []byte) (k Keys, err error) {
	if len(value) != ed25519.SeedSize+len(k.Fleet) {
		return k, ErrDamaged
	}
	k.Signing = ed25519.NewKeyFromSeed(value[:ed25519.SeedSize])
	k.Fleet = [32]byte(value[ed25519.SeedSize:])
	return k, nil
}
