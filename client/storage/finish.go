package storage

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sattorrent/sattorrent/internal/compare"
)

// parallelSyncs lets the file system fold many small files into one commit.
const parallelSyncs = 16

// Finish flushes a download that is done, and gives every wanted file its final name.
// Something else under that name is moved to NAME.old. Reads go on meanwhile,
// and a Finish that failed can be tried again.
func (s *Store) Finish() error {
	if !s.Done() {
		return errors.New("cannot finish: pieces are missing")
	}
	if s.isSource() {
		return nil
	}
	s.finishing.Lock()
	defer s.finishing.Unlock()

	// Flushing comes first so that a crash leaves no torn file under its final name.
	var group errgroup.Group
	group.SetLimit(parallelSyncs)
	executeBits := sync.OnceValue(s.executeBits)
	for _, f := range s.files {
		if f.currentName() == f.part && !f.skipped {
			group.Go(func() error { return s.pathError("write", f.part, s.flush(f, executeBits)) })
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	dirs := map[string]bool{}
	for _, f := range s.files {
		if f.skipped {
			continue
		}
		if err := s.publish(f); err != nil {
			return err
		}
		dirs[path.Dir(f.path)] = true
	}
	for dir := range dirs {
		group.Go(func() error { s.syncDir(dir); return nil })
	}
	s.unrecorded.Store(true)
	defer s.unlock()
	return group.Wait()
}

func (s *Store) flush(f *file, executeBits func() fs.FileMode) error {
	return s.handles.use(f, true, func(fd *os.File) error {
		info, err := fd.Stat()
		switch {
		case err != nil:
			return err
		case info.Size() < f.size:
			return fmt.Errorf("something cut it to %d of its %d bytes", info.Size(), f.size)
		case info.Size() > f.size: // left by another torrent with the same name
			if err := fd.Truncate(f.size); err != nil {
				return err
			}
		}
		if f.executable {
			_ = fd.Chmod(info.Mode() | executeBits()) // not every file system has modes
		}
		// A time finer than the kernel's own shows even a change that comes at once.
		f.pinned.Store(0)
		_ = setTime(fd, time.Now().UnixNano())
		if info, err = fd.Stat(); err != nil {
			return err
		}
		f.stamp = stampOf(info)
		return fd.Sync()
	})
}

// executeBits returns those that the umask allows. It makes a file to see, since reading the umask means setting it for the whole process.
func (s *Store) executeBits() fs.FileMode {
	name := "." + rand.Text()
	fd, err := s.root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o777)
	if err != nil {
		return 0
	}
	info, err := fd.Stat()
	if errors.Join(err, fd.Close(), s.root.Remove(name)) != nil {
		return 0
	}
	return info.Mode() & 0o111
}

// syncDir is best effort: not every system can, and a rename lost in a crash
// is only done again after the next Open.
func (s *Store) syncDir(dir string) {
	if fd, err := s.root.Open(dir); err == nil {
		_ = fd.Sync()
		fd.Close()
	}
}

func (s *Store) publish(f *file) error {
	if f.currentName() == f.path {
		// A part file may have given way to it in Open.
		if err := s.root.Remove(f.part); !errors.Is(err, fs.ErrNotExist) {
			return s.pathError("remove", f.part, err)
		}
		return nil
	}
	info, err := s.root.Lstat(f.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return s.rename(f, f.path)
	case err != nil:
		return s.pathError("use", f.path, err)
	case info.Mode().IsRegular() && info.Size() == f.size && s.sameContent(f.path, f.part):
		// Keep the one that was there, with its mode, times and links.
		f.mu.Lock()
		f.name, f.stamp = f.path, stampOf(info)
		f.mu.Unlock()
		return errors.Join(s.handles.forget(f), s.pathError("remove", f.part, s.root.Remove(f.part)))
	}
	if err := s.moveAside(f.path); err != nil {
		return err
	}
	return s.rename(f, f.path)
}

func (s *Store) moveAside(name string) error {
	old := withSuffix(name, oldSuffix)
	for n := 1; ; n++ {
		_, err := s.root.Lstat(old)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return s.pathError("use", old, err)
		}
		if err != nil && !s.taken.has(old) {
			break
		}
		old = withSuffix(name, oldSuffix+"."+strconv.Itoa(n))
	}
	if err := s.root.Rename(name, old); err != nil {
		return s.pathError("move aside", name, err)
	}
	s.log.Warn("a different file had the download's name and was moved aside", "file", s.fullPath(name), "to", s.fullPath(old))
	return nil
}

// sameContent says no when in doubt, which costs only a spare copy.
func (s *Store) sameContent(nameA, nameB string) bool {
	same, _ := compare.Files(context.Background(), s.root.Open, nameA, nameB)
	return same
}
