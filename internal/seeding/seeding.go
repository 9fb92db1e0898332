// Package seeding says what a tracker needs of the BitTorrent peer that holds its data. It lets tracker/origin use
// client/seed although neither imports the other. Both interfaces have aliases in tracker/origin.
package seeding

import (
	"context"
	"errors"
	"net/netip"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// ErrWrongData matches an error that says that data was read and does not match its torrent.
var ErrWrongData = errors.New("the data does not match the torrent")

// Seed reads the data of publications, fetches what this host lacks, and serves it to peers.
// It must be safe for concurrent use.
type Seed interface {
	// Listen opens the seed's port, unless it is open already. It is called before FetchInfo and Data.Start.
	Listen() (port uint16, peerID [20]byte, err error)
	// Open hashes a torrent's data, which lies in dir and is never written to.
	Open(ctx context.Context, t *torrentfile.Torrent, dir string) (Data, error)
	// Fetch prepares a download into dir, from the torrent's trackers and from the addresses that peers returns.
	// It leaves dir alone until Data.Start.
	Fetch(t *torrentfile.Torrent, dir string, peers func() []netip.AddrPort) (Data, error)
	// FetchInfo gets a torrent's metainfo from the addresses that peers returns, and from no others.
	FetchInfo(ctx context.Context, hash torrentfile.Hash, peers func() []netip.AddrPort) (*torrentfile.Torrent, error)
	// Close frees the port. Every Data has been closed by then.
	Close() error
}

// Data is the data of one publication. Until Start has succeeded, only Close may be called.
type Data interface {
	// Start serves the data to peers, and fetches it if need be, until ctx ends or Close is called.
	// It tells report what is wrong with the data, or nil when nothing is. After a fatal problem none of it is served.
	Start(ctx context.Context, report func(problem error, fatal bool)) error
	// Read fills p from a piece that the data has.
	Read(piece int, offset int64, p []byte) error
	// Have returns the pieces that can be read.
	Have() bitfield.Bitfield
	// Held returns the size of those pieces, in bytes.
	Held() int64
	// Inspect checks the files that have changed on disk, and fails if they no longer match.
	Inspect(ctx context.Context) error
	// Close stops the work that Start began, and closes the files. It is called once.
	Close() error
}
