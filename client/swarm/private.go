package swarm

import (
	"github.com/anacrolix/torrent"
	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// guardPrivate keeps the peers of a private torrent from introducing others,
// as BEP 27 demands. The library ignores the flag.
func (n *Node) guardPrivate(cb *torrent.Callbacks) {
	private := func(pc *torrent.PeerConn) bool {
		s := n.swarm(torrentfile.Hash(pc.Torrent().InfoHash()))
		return s == nil || s.meta.Private
	}
	cb.PeerConnAdded = append(cb.PeerConnAdded, func(pc *torrent.PeerConn) {
		if private(pc) {
			pc.LocalLtepProtocolMap = &torrent.LocalLtepProtocolMap{
				Index:      []pp.ExtensionName{pp.ExtensionNameMetadata},
				NumBuiltin: 1,
			}
		}
	})
	onExtendedHandshake(cb, func(pc *torrent.PeerConn, m *pp.ExtendedHandshakeMessage) {
		if private(pc) {
			delete(m.M, pp.ExtensionNamePex)
		}
		// The library is never to fetch metainfo itself.
		m.MetadataSize = 0
	})
}
