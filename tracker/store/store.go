// Package store defines what a tracker keeps across restarts. The stores
// themselves lie beneath it. It imports only leaves.
package store

import (
	"crypto/ed25519"
	"net/netip"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// PeerKey names one peer in one swarm.
type PeerKey struct {
	InfoHash torrentfile.Hash
	ID       announce.PeerID
}

// Peer is the record that the paper calls a peer's vector.
type Peer struct {
	PeerKey
	Addr       netip.AddrPort
	Secret     [16]byte // a digest of its announce key; zero if it gave none
	Seed       bool
	Seen       time.Time
	Location   string
	SatEnabled bool
	Have       bitfield.Bitfield // of length zero until it reports
}

// Batch is a set of changes that is written as one.
type Batch struct {
	Put    []Peer
	Delete []PeerKey
	// Completed is each changed swarm's count of finished downloads; zero removes it.
	Completed map[torrentfile.Hash]int
}

// Store is a tracker's lasting state.
type Store interface {
	// Identity returns the signing key, made on first use, and an epoch higher
	// than any it has returned before. Both are durable when it returns.
	Identity(now time.Time) (ed25519.PrivateKey, uint32, error)
	// Load returns everything as a batch.
	Load() (Batch, error)
	Write(Batch) error
	Close() error
}
