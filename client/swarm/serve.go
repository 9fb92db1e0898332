package swarm

import (
	"context"
	"time"
)

// keepAliveAfter is how long a connection may go with nothing sent.
const keepAliveAfter = time.Minute

// holds reports whether a peer may ask for b.
func (s *Swarm) holds(b block) bool {
	if int64(b.piece) >= int64(s.meta.NumPieces()) || b.length == 0 || b.length > maxBlock {
		return false
	}
	piece := int(b.piece)
	size := s.meta.PieceSize(piece)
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
func (c *conn) serve() {
	defer c.Close()
	stop := context.AfterFunc(c.swarm.ctx, func() { c.Close() })
	defer stop()
	idle := time.NewTimer(keepAliveAfter)
	defer idle.Stop()

	var buffer []byte
	var err error
	for err == nil {
		select {
		case <-c.closed:
			return
		case <-idle.C:
			if c.silence() >= keepAliveAfter {
				err = c.send(make([]byte, prefixLen))
			}
			idle.Reset(keepAliveAfter - c.silence())
		case <-c.requests.ready:
			buffer, err = c.serveQueued(buffer)
		}
	}
}

// serveQueued sends blocks until no request is left. It returns the buffer, which may have grown, for the next call.
func (c *conn) serveQueued(buffer []byte) ([]byte, error) {
	for {
		b, ok := c.requests.pop()
		if !ok {
			return buffer, nil
		}
		buffer = blockMessage(buffer, b)
		if err := c.swarm.read(b, buffer[blockHeaderLen:]); err != nil {
			c.swarm.unreadable(int(b.piece), err)
			return buffer, err
		}
		if err := c.upload(int(b.length), func() error { return c.send(buffer) }); err != nil {
			return buffer, err
		}
	}
}

// upload waits for the upload limit, calls send for payload of the given size, and counts it.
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

// unreadable warns of a piece that cannot be read, and stops offering it if the store no longer counts it as held.
func (s *Swarm) unreadable(piece int, err error) {
	if s.ctx.Err() == nil {
		s.node.log.Warn("cannot serve a piece", "torrent", s.meta.Name, "piece", piece, "err", err)
		s.Refresh(piece)
	}
}
