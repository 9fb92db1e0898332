package swarm

import (
	"context"
	"net"
	"net/netip"
	"time"

	"github.com/anacrolix/torrent"
	"github.com/anacrolix/torrent/metainfo"
	libstorage "github.com/anacrolix/torrent/storage"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const infoRetry = 2 * time.Second

// FetchInfo asks peers for a torrent's info dictionary (BEP 9) until one gives it or ctx ends.
func FetchInfo(ctx context.Context, hash torrentfile.Hash, peers func() []netip.AddrPort) (*torrentfile.Torrent, error) {
	// A node's connections need the piece count, so this takes a client of its own.
	client, err := torrent.NewClient(librarySettings(0))
	if err != nil {
		return nil, err
	}
	defer client.Close()
	client.AddDialer(torrent.NetworkDialer{Network: "tcp", Dialer: new(net.Dialer)})
	t, _ := client.AddTorrentOpt(torrent.AddTorrentOpts{InfoHash: metainfo.Hash(hash), Storage: hollow{}, DisableInitialPieceCheck: true})
	for retry := time.Tick(infoRetry); ; {
		t.AddPeers(peerInfos(peers()))
		select {
		case <-t.GotInfo():
			return torrentfile.ParseInfo(t.Metainfo().InfoBytes)
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-retry:
		}
	}
}

// hollow is storage that holds nothing, for a torrent of which no piece is wanted.
type hollow struct{ libstorage.PieceImpl }

func (hollow) OpenTorrent(context.Context, *metainfo.Info, metainfo.Hash) (libstorage.TorrentImpl, error) {
	return libstorage.TorrentImpl{Piece: func(metainfo.Piece) libstorage.PieceImpl { return hollow{} }}, nil
}

func (hollow) Completion() libstorage.Completion { return libstorage.Completion{Ok: true} }
