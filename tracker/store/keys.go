package store

import (
	"crypto/ed25519"
	"crypto/rand"
)

// Keys are a tracker's secrets.
type Keys struct {
	Signing ed25519.PrivateKey
	Fleet   [32]byte // from which the keys of sealed streams follow
}

// NewKeys returns random ones.
func NewKeys() (k Keys) {
	_, k.Signing, _ = ed25519.GenerateKey(nil) // the system's source does not fail
	rand.Read(k.Fleet[:])
	return k
}

// Append appends the signing key's seed, and the fleet's key.
func (k Keys) Append(b []byte) []byte { return append(append(b, k.Signing.Seed()...), k.Fleet[:]...) }

// ParseKeys reads what Append wrote.
func ParseKeys(value []byte) (k Keys, err error) {
	if len(value) != ed25519.SeedSize+len(k.Fleet) {
		return k, ErrDamaged
	}
	return Keys{ed25519.NewKeyFromSeed(value[:ed25519.SeedSize]), [32]byte(value[ed25519.SeedSize:])}, nil
}
