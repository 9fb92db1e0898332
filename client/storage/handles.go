package storage

import (
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxHandles is the most files that one torrent keeps open between uses.
	maxHandles = 64
	// maxHandlesInAll is the most that all torrents do: a quarter of the usual limit of descriptors.
	maxHandlesInAll = 256
	// keepHandles is how long a torrent that is not in use keeps them.
	keepHandles = 10 * time.Second
)

// handlesInAll counts the kept files of every Store. It is global because the limit of descriptors is.
var handlesInAll atomic.Int64

// handles keeps a torrent's files open between uses. It never makes one use wait for another.
type handles struct {
	open func(f *file, create bool) (*os.File, error)
	// closeFailed is told of a file that reports an error as it is closed, as NFS does for a failed write.
	closeFailed func(*file, error)

	mu        sync.Mutex
	kept      map[*file]*handle // nil once closed
	uses      uint64            // so far, which also orders the handles
	forgotten uint64            // counts the calls of forget
	sweeper   *time.Timer       // nil while nothing is kept
}

type handle struct {
	file     *file
	fd       *os.File
	users    int // the cache is one of them while it keeps the handle
	lastUsed uint64
}

// use calls do with f open.
func (c *handles) use(f *file, create bool, do func(*os.File) error) error {
	h, err := c.acquire(f, create)
	if err != nil {
		return err
	}
	defer c.release(h)
	return do(h.fd)
}

func (c *handles) acquire(f *file, create bool) (*handle, error) {
	h, forgotten, err := c.find(f)
	if h != nil || err != nil {
		return h, err
	}
	fd, err := c.open(f, create)
	if err != nil {
		return nil, err
	}
	h = &handle{file: f, fd: fd, users: 1}
	c.release(c.keep(h, forgotten))
	return h, nil
}

// find takes f's handle, if one is kept. It also returns the number of calls of forget so far.
func (c *handles) find(f *file) (h *handle, forgotten uint64, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.kept == nil {
		return nil, 0, os.ErrClosed
	}
	c.uses++
	h = c.kept[f]
	if h != nil {
		h.users++
		h.lastUsed = c.uses
	}
	return h, c.forgotten, nil
}

// keep adds a new handle to the cache, if there is room and no file has been forgotten while it was
// being opened. It returns the handle that had to make room, if any, for the caller to release.
func (c *handles) keep(h *handle, forgotten uint64) (evicted *handle) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.kept == nil || c.kept[h.file] != nil || forgotten != c.forgotten {
		return nil
	}
	if len(c.kept) >= maxHandles || handlesInAll.Load() >= maxHandlesInAll {
		if len(c.kept) == 0 {
			return nil
		}
		evicted = c.removeLocked(c.leastUsedLocked())
	}
	h.users++
	h.lastUsed = c.uses
	c.kept[h.file] = h
	handlesInAll.Add(1)
	if c.sweeper == nil {
		c.scheduleSweepLocked()
	}
	return evicted
}

func (c *handles) leastUsedLocked() *file {
	var oldest *handle
	for _, h := range c.kept {
		if oldest == nil || h.lastUsed < oldest.lastUsed {
			oldest = h
		}
	}
	return oldest.file
}

// removeLocked takes f's handle out of the cache, and returns it for the caller to release. It may be nil.
func (c *handles) removeLocked(f *file) *handle {
	h := c.kept[f]
	if h != nil {
		delete(c.kept, f)
		handlesInAll.Add(-1)
	}
	return h
}

// release ends one use of a handle, which may be nil, and closes it after the last.
func (c *handles) release(h *handle) {
	if h == nil {
		return
	}
	c.mu.Lock()
	h.users--
	unused := h.users == 0
	c.mu.Unlock()
	if !unused {
		return
	}
	if err := h.fd.Close(); err != nil {
		c.closeFailed(h.file, err)
	}
}

// forget makes the next use of f open it afresh.
func (c *handles) forget(f *file) {
	c.mu.Lock()
	c.forgotten++
	h := c.removeLocked(f)
	c.mu.Unlock()
	c.release(h)
}

func (c *handles) scheduleSweepLocked() {
	uses := c.uses
	c.sweeper = time.AfterFunc(keepHandles, func() { c.sweep(uses) })
}

// sweep closes the handles that have not been used since the count of uses stood at since.
func (c *handles) sweep(since uint64) {
	c.mu.Lock()
	idle := c.removeUnusedLocked(since)
	c.sweeper = nil
	if len(c.kept) > 0 {
		c.scheduleSweepLocked()
	}
	c.mu.Unlock()
	for _, h := range idle {
		c.release(h)
	}
}

func (c *handles) removeUnusedLocked(since uint64) (removed []*handle) {
	for f, h := range c.kept {
		if h.lastUsed <= since {
			removed = append(removed, c.removeLocked(f))
		}
	}
	return removed
}

// close closes every handle, and refuses further uses.
func (c *handles) close() {
	c.mu.Lock()
	all := c.removeUnusedLocked(c.uses)
	c.kept = nil
	if c.sweeper != nil {
		c.sweeper.Stop()
	}
	c.mu.Unlock()
	for _, h := range all {
		c.release(h)
	}
}
