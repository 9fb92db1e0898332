package stream

import (
	"context"
	"errors"
	"io"
	"time"
)

// readAt fills p from an offset in the torrent. It calls await before each piece, which must be verified after that.
func (v *Viewer) readAt(p []byte, at int64, await func(piece int) error) error {
	length := v.Torrent.PieceLength
	for len(p) > 0 {
		piece := int(at / length)
		n := min(int64(len(p)), length-at%length)
		if err := await(piece); err != nil {
			return err
		}
		if err := v.download.Store().Read(piece, at%length, p[:n]); err != nil {
			return err
		}
		p = p[n:]
		at += n
	}
	return nil
}

// content is a file for one response, as http.ServeContent reads it. It steers the download from its first Read.
type content struct {
	*filePlayer
	ctx     context.Context
	flush   func() // sends what has been written of the response
	reading bool   // Read has been called, and has added the player to the viewer
}

// Seek does only what http.ServeContent needs, which is to find the size and the start before the first Read.
func (c *content) Seek(offset int64, whence int) (int64, error) {
	if whence == io.SeekEnd {
		offset += c.Torrent.Files[c.file].Size
	}
	if c.reading || whence == io.SeekCurrent {
		return 0, errors.ErrUnsupported
	}
	c.begin = offset
	c.offset = offset
	return offset, nil
}

// Read reads from one piece, and waits for it if need be.
func (c *content) Read(p []byte) (int, error) {
	if !c.reading {
		c.reading = true
		c.learnRate(c.file)
		c.addPlayer(c.filePlayer)
	}

	f := c.Torrent.Files[c.file]
	length := c.Torrent.PieceLength
	at := f.Offset + c.offset
	p = p[:max(0, min(int64(len(p)), f.Size-c.offset, length-at%length))]
	if len(p) == 0 {
		return 0, io.EOF
	}
	if err := c.readAt(p, at, c.await); err != nil {
		return 0, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.offset += int64(len(p))
	return len(p), nil
}

// await waits for a piece. It first sends what has been read, so that the player has that to show meanwhile.
func (c *content) await(piece int) error {
	if c.download.Store().Has(piece) {
		return nil
	}
	c.flush()
	c.learnRate(c.file)
	c.setWaiting(true)
	defer c.setWaiting(false)
	return c.download.Await(c.ctx, piece)
}

func (c *content) setWaiting(waiting bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tickLocked(time.Now(), c.download.Store().Have())
	c.waiting = waiting
	if waiting {
		c.download.Redirect()
	}
}
