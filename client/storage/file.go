package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"sync"
	"sync/atomic"
)

// file is one of the torrent's files.
type file struct {
	path         string // the final name
	part         string // the name while unfinished
	size, offset int64
	executable   bool
	skipped      bool
	spared       bool // the file under its final name is only to be copied from

	mu     sync.Mutex
	name   string // where the bytes are now: path or part
	exists bool

	stamp  stamp        // a source's is under mu, and a download's under its finishing
	dirty  atomic.Bool  // it may not be flushed
	pinned atomic.Int64 // its time, which each write restores; zero for none

	// Of a source only.
	changed bool // under mu
	warned  atomic.Bool
}

func (f *file) end() int64 { return f.offset + f.size }

func (f *file) currentName() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.name
}

// openFile opens f under its current name; only a part file is writable. A
// file that vanished is not made again, because its sealed pieces went with it.
func (s *Store) openFile(f *file, create bool) (*os.File, error) {
	if s.isSource() {
		return os.Open(s.fullPath(f.path))
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.name == f.path:
		return s.root.Open(f.name)
	case f.exists:
		return s.root.OpenFile(f.name, os.O_RDWR, 0)
	case !create:
		return nil, fs.ErrNotExist
	}
	if err := s.root.MkdirAll(path.Dir(f.name), 0o777); err != nil {
		return nil, err
	}
	fd, err := s.root.OpenFile(f.name, os.O_RDWR|os.O_CREATE, 0o666)
	f.exists = err == nil
	return fd, err
}

// rename moves f's bytes to another name without a reader seeing the gap.
func (s *Store) rename(f *file, name string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := s.root.Rename(f.name, name); err != nil {
		return s.pathError("rename", f.name, err)
	}
	f.name = name
	return nil
}

func (s *Store) fullPath(name string) string {
	return filepath.Join(s.dir, filepath.FromSlash(name))
}

// pathError names the whole path, where os.Root would give a relative one.
func (s *Store) pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		err = inner.Err
	}
	return fmt.Errorf("cannot %s %s: %w", op, s.fullPath(name), err)
}
