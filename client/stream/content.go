package stream

import (
	"context"
	"errors"
	"io"
	"time"
)

// readAt fills p from verified pieces, and calls await before each.
func (v *Viewer) readAt(p []byte, at int64, await func(piece int) error) error {
	for length := v.Torrent.PieceLength; len(p) > 0; {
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

// content is a file for one response. It steers the download from its first Read.
type content struct {
	*reader
	ctx     context.Context
	flush   func()
	release func()
}

func (c *content) Seek(offset int64, whence int) (int64, error) {
	if whence == io.SeekEnd {
		offset += c.Torrent.Files[c.file].Size
	}
	if c.release != nil || whence == io.SeekCurrent {
		return 0, errors.ErrUnsupported
	}
	c.begin = offset
	c.offset = offset
	return offset, nil
}

func (c *content) Read(p []byte) (int, error) {
	if c.release == nil {
		c.learnRate(c.file)
		c.release = c.follow(c.reader)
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
	c.tick(time.Now(), c.download.Store().Have())
	c.waiting = waiting
	if waiting {
		c.download.Redirect()
	}
}
