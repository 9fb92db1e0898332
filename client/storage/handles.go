package storage

import (
	"errors"
	"os"
	"sync"
)

// maxHandles keeps a torrent of many files well under the descriptor limit.
const maxHandles = 64

// handles is a bounded cache of open files.
type handles struct {
	open func(f *file, create bool) (*os.File, error)

	mu       sync.Mutex
	released sync.Cond
	byFile   map[*file]*handle // nil once closed
	clock    uint64
}

type handle struct {
	fd       *os.File
	users    int
	lastUsed uint64
}

func newHandles(open func(*file, bool) (*os.File, error)) *handles {
	c := &handles{open: open, byFile: map[*file]*handle{}}
	c.released.L = &c.mu
	return c
}

// use calls do with f open. It waits while every handle is busy, so do must
// not call it again.
func (c *handles) use(f *file, create bool, do func(*os.File) error) error {
	h, err := c.acquire(f, create)
	if err != nil {
		return err
	}
	defer c.release(h)
	return do(h.fd)
}

func (c *handles) acquire(f *file, create bool) (*handle, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.byFile != nil {
		if h := c.byFile[f]; h != nil {
			c.clock++
			h.users++
			h.lastUsed = c.clock
			return h, nil
		}
		if len(c.byFile) < maxHandles {
			fd, err := c.open(f, create)
			if err != nil {
				return nil, err
			}
			c.byFile[f] = &handle{fd: fd}
		} else if idle := c.longestIdle(); idle == nil {
			c.released.Wait()
		} else if err := c.drop(idle); err != nil {
			return nil, err
		}
	}
	return nil, os.ErrClosed
}

func (c *handles) release(h *handle) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if h.users--; h.users == 0 {
		c.released.Broadcast()
	}
}

func (c *handles) longestIdle() *file {
	var oldest *file
	used := c.clock
	for f, h := range c.byFile {
		if h.users == 0 && h.lastUsed <= used {
			oldest, used = f, h.lastUsed
		}
	}
	return oldest
}

func (c *handles) drop(f *file) error {
	h := c.byFile[f]
	delete(c.byFile, f)
	return h.fd.Close()
}

// forget makes the next use of f open it afresh.
func (c *handles) forget(f *file) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.byFile[f] != nil {
		if c.byFile[f].users == 0 {
			return c.drop(f)
		}
		c.released.Wait()
	}
	return nil
}

func (c *handles) close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	var err error
	for f := range c.byFile {
		err = errors.Join(err, c.drop(f))
	}
	c.byFile = nil
	c.released.Broadcast()
	return err
}
