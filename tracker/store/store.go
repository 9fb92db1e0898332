// Package store defines what a tracker keeps across restarts. The stores
// themselves lie beneath it. It imports only leaves.
package store

import (
	"crypto/ed25519"
	"net/netip"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/api"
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

// Publication is a torrent that is published until it is withdrawn.
type Publication struct {
	InfoHash torrentfile.Hash `json:"-"`
	Metainfo []byte           `json:"-"`
	Terms    api.Terms        `json:"terms"`
	Dir      string           `json:"dir,omitempty"` // that holds its data; empty if that is fetched
	OpenBeam bool             `json:"open_beam,omitempty"`
	Since    time.Time        `json:"since"`
}

// Keys are a tracker's secrets.
type Keys struct {
	Signing ed25519.PrivateKey
	Fleet   [32]byte // from which the keys of sealed streams follow
}

// Store is a tracker's lasting state. What a method writes is durable when it returns.
type Store interface {
	// Keys returns the keys, made on first use.
	Keys() (Keys, error)
	// Epoch returns a number higher than any it has returned before.
	Epoch(now time.Time) (uint32, error)
	Publications() ([]Publication, error)
	// Publish adds a publication, or replaces the one with its hash.
	Publish(Publication) error
	Unpublish(torrentfile.Hash) error
	// Load returns the peers and the counts as a batch.
	Load() (Batch, error)
	Write(Batch) error
	Close() error
}
