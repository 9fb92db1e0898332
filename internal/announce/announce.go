// Package announce holds the messages between a client and a tracker, as
// docs/tracker-protocol.md defines them. It imports only leaves.
package announce

import (
	"net/netip"
	"time"

	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// PeerID is the name that a peer gives itself.
type PeerID [20]byte

// Event is why a peer announces.
type Event string

// The events of BEP 3 and BEP 21. A regular announce has none.
const (
	Started   Event = "started"
	Completed Event = "completed"
	Stopped   Event = "stopped"
	Paused    Event = "paused"
)

// Identity names a peer's entry in a swarm, and proves the right to change it.
type Identity struct {
	InfoHash torrentfile.Hash
	PeerID   PeerID
	Key      string // a secret between the peer and the tracker
}

// Request is an announce.
type Request struct {
	Identity
	Port                 uint16
	Uploaded, Downloaded int64
	Left                 int64 // negative if unknown
	FromSky              int64 // the part of Downloaded that the sky brought
	Event                Event
	NumWant              int // negative for the tracker's default
	Passkey              string
	Location             string
	Dish                 bool // the peer will listen to a channel if it is told of one
	Checking             bool // it is hashing what it has on disk, and will announce again after that
}

// Peer is another member of the swarm.
type Peer struct {
	ID   PeerID
	Addr netip.AddrPort
}

// Channel tells a dish where and how to listen.
type Channel struct {
	Group      string `bencode:"group"`
	Key        []byte `bencode:"key"` // Ed25519
	Seq        uint64 `bencode:"seq"` // of the last frame sent
	Stream     uint32 `bencode:"stream"`
	SymbolSize int    `bencode:"symbol size"`
	Seal       []byte `bencode:"seal,omitempty"` // the key that opens the stream, if it is sealed
	// MetadataOnly says that no payload will come, and nothing is promised.
	MetadataOnly bool `bencode:"metadata only,omitempty"`
	// Route is not sent. The site notes in it how it reached the tracker that named the channel.
	Route Route `bencode:"-"`
}

// Response is the answer to an announce.
type Response struct {
	Interval, MinInterval time.Duration
	Seeds, Leechers       int
	Peers                 []Peer
	Named                 []string    // more peers, as HOST:PORT, from a tracker that gives their DNS names
	Channel               *Channel    // nil if the torrent is not on a beam
	Place                 place.Place // the peer's own, as the tracker sees it
	External              netip.Addr  // likewise, as in BEP 24
}
