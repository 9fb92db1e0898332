package swarm

import (
	"context"
	"encoding/binary"
	"slices"
	"time"

	pp "github.com/anacrolix/torrent/peer_protocol"
)

const (
	maxBlock       = 128 << 10
	blockHeaderLen = prefixLen + 9 // then type, piece and offset
	keepAliveAfter = time.Minute
)

// holds reports whether a peer may ask for b.
func (s *Swarm) holds(b block) bool {
	if int64(b.piece) >= int64(s.meta.NumPieces()) || b.length == 0 || b.length > maxBlock {
		return false
	}
	piece := int(b.piece)
	size := s.meta.PieceSize(int(b.piece))
	if s.meta.InfoHashV2 != "" { // libtorrent pads the last file too
		size = s.meta.PieceLength
	}
	return int64(b.offset)+int64(b.length) <= size && s.store.Has(piece)
}

// read fills data with a block, and with zeros where that is past the torrent's end.
func (s *Swarm) read(b block, data []byte) error {
	size := s.meta.PieceSize(int(b.piece))
	offset := min(int64(b.offset), size)
	n := min(int64(len(data)), size-offset)
	clear(data[n:])
	return s.store.Read(int(b.piece), offset, data[:n])
}

// serve answers requests, and keeps a quiet connection alive, until it closes.
func (c *conn) serve(s *Swarm) {
	defer c.Close()
	defer context.AfterFunc(s.ctx, func() { c.Close() })()
	idle := time.NewTimer(keepAliveAfter)
	defer idle.Stop()
	var msg []byte
	for {
		select {
		case <-c.closed:
			return
		case <-idle.C:
			if c.silence() >= keepAliveAfter && c.send(make([]byte, prefixLen)) != nil {
				return
			}
			idle.Reset(keepAliveAfter - c.silence())
		case <-c.requests.ready:
			for b, ok := c.requests.pop(); ok; b, ok = c.requests.pop() {
				msg = blockMessage(msg, b)
				if err := s.read(b, msg[blockHeaderLen:]); err != nil {
					s.unreadable(int(b.piece), err)
					return
				}
				if c.upload(int(b.length), func() error { return c.send(msg) }) != nil {
					return
				}
			}
		}
	}
}

// upload sends payload of some size within the node's limit, and counts it.
func (c *conn) upload(size int, send func() error) error {
	if err := c.swarm.limits.Load().Wait(c.swarm.ctx, Up, size); err != nil {
		return err
	}
	if err := send(); err != nil {
		return err
	}
	c.swarm.uploaded.Add(int64(size))
	c.sent.Add(int64(size))
	return nil
}

// blockMessage reuses buf for a piece message whose data is yet to be filled in.
func blockMessage(buf []byte, b block) []byte {
	size := blockHeaderLen + int(b.length)
	buf = slices.Grow(buf[:0], size)
	buf = binary.BigEndian.AppendUint32(buf, uint32(size-prefixLen))
	buf = append(buf, byte(pp.Piece))
	buf = binary.BigEndian.AppendUint32(buf, b.piece)
	buf = binary.BigEndian.AppendUint32(buf, b.offset)
	return buf[:size]
}

// unreadable stops offering a piece if the store has given it up.
func (s *Swarm) unreadable(piece int, err error) {
	if s.ctx.Err() == nil {
		s.node.log.Warn("cannot serve a piece", "torrent", s.meta.Name, "piece", piece, "err", err)
		s.Refresh(piece)
	}
}
