package swarm

import (
	"encoding/binary"
	"errors"

	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const (
	hashRequestLen = 48
	maxHashes      = 512 // in one request
	// leavesPerSecond bounds a swarm's hashing for peers, since a short request can cost a whole piece.
	leavesPerSecond = 2048
)

// hashRequest is the body of BEP 52's hash request. Each answer begins with it too.
type hashRequest struct {
	Root                                  torrentfile.Root
	BaseLayer, Index, Length, ProofLayers int32
}

// isV2 picks out BEP 52's messages. A stray one makes the library panic, so it sees none.
func isV2(kind pp.MessageType) bool {
	return kind == pp.HashRequest || kind == pp.Hashes || kind == pp.HashReject
}

func (r hashRequest) message(kind pp.MessageType, hashes []byte) []byte {
	b := binary.BigEndian.AppendUint32(nil, uint32(1+hashRequestLen+len(hashes)))
	b = append(b, byte(kind))
	b, _ = binary.Append(b, binary.BigEndian, r) // its size is fixed
	return append(b, hashes...)
}

// handleHashMessage serves the piece layers and the leaves, and passes answers on to whoever asked.
func (c *conn) handleHashMessage(kind pp.MessageType, body []byte) error {
	var r hashRequest
	if _, err := binary.Decode(body, binary.BigEndian, &r); err != nil {
		return errors.New("malformed hash message")
	}
	if kind != pp.HashRequest {
		chans.Offer(c.hashes, string(body[hashRequestLen:]))
		return nil
	}
	if proof := c.proof(r); proof != nil {
		return c.upload(len(proof), func() error { return c.send(r.message(pp.Hashes, proof)) })
	}
	return c.send(r.message(pp.HashReject, nil))
}

// proof returns the hashes that a request asks for, or nil if it cannot be served.
func (c *conn) proof(r hashRequest) (proof []byte) {
	t := c.swarm.meta
	if t.InfoHashV2 == "" || r.Length > maxHashes || min(r.Index, r.ProofLayers) < 0 {
		return nil
	}
	if int(r.BaseLayer) == t.PieceLayer() {
		proof = t.Proof(r.Root, int(r.Index), int(r.Length), int(r.ProofLayers))
	}
	if proof == nil && r.BaseLayer == 0 {
		proof = t.LeafProof(r.Root, int(r.Index), int(r.Length), int(r.ProofLayers), c.swarm.readForHashing)
	}
	return proof
}

// readForHashing reads one leaf's data, at the pace that leavesPerSecond allows, and reports whether it could.
func (s *Swarm) readForHashing(piece int, offset int64, p []byte) bool {
	if !s.store.Has(piece) {
		return false
	}
	if err := s.hashing.Wait(s.ctx); err != nil {
		return false
	}
	return s.store.Read(piece, offset, p) == nil
}
