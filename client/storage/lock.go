package storage

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/gofrs/flock"
)

const lockPoll = 100 * time.Millisecond

// lock waits until no other process is writing under the torrent's name. Making the
// lock's file is also the test of the folder, as permission bits miss read-only mounts and ACLs.
func (s *Store) lock(ctx context.Context) error {
	name := s.names.withSuffix("."+s.stored.Name, lockSuffix)
	for waited := false; ; {
		lock := flock.New(s.fullPath(name), flock.SetFlag(os.O_CREATE|os.O_RDWR), flock.SetPermissions(0o666))
		mine, err := lock.TryLock()
		if errors.Is(err, errors.ErrUnsupported) {
			return os.Remove(lock.Path())
		} else if err != nil {
			return err
		}
		if mine {
			// The last holder may have removed the file after we opened it.
			held, _ := lock.Stat()
			if named, err := os.Stat(lock.Path()); err == nil && os.SameFile(held, named) {
				s.locked.Store(lock)
				return nil
			}
			_ = lock.Unlock()
			continue
		}
		if !waited {
			s.log.Warn("another download is writing here; waiting for it to end", "path", s.fullPath(s.stored.Name))
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(lockPoll):
			waited = true
		}
	}
}

// unlock is best effort: a file that stays behind is only taken again.
func (s *Store) unlock() {
	if lock := s.locked.Swap(nil); lock != nil {
		stays := os.Remove(lock.Path()) != nil
		_ = lock.Unlock()
		if stays { // Windows removes no open file
			_ = os.Remove(lock.Path())
		}
	}
}
