package storage

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/gofrs/flock"

	"github.com/sattorrent/sattorrent/internal/chans"
)

const lockPoll = 100 * time.Millisecond

// lock waits until no other process is writing under the torrent's name. Making the lock's file also tests
// that the folder can be written to, which its permission bits do not tell on a read-only mount or with ACLs.
func (s *Store) lock(ctx context.Context) error {
	path := s.fullPath(s.names.withSuffix("."+s.stored.Name, lockSuffix))
	for waited := false; ctx.Err() == nil; waited = true {
		lock, err := tryLock(path)
		if errors.Is(err, errors.ErrUnsupported) { // the download goes on without one
			return os.Remove(path)
		}
		if lock != nil || err != nil {
			s.locked.Store(lock)
			return err
		}
		if !waited {
			s.log.Warn("another download is writing here; waiting for it to end", "path", s.fullPath(s.stored.Name))
		}
		chans.Receive(ctx, time.After(lockPoll))
	}
	return ctx.Err()
}

// tryLock returns nil if another process holds the lock.
func tryLock(path string) (*flock.Flock, error) {
	for {
		lock := flock.New(path, flock.SetFlag(os.O_CREATE|os.O_RDWR), flock.SetPermissions(0o666))
		mine, err := lock.TryLock()
		if !mine {
			return nil, err
		}
		// The last holder may have removed the file after we opened it. Then our lock keeps nobody out.
		held, _ := lock.Stat()
		if named, err := os.Stat(path); err == nil && os.SameFile(held, named) {
			return lock, nil
		}
		_ = lock.Unlock()
	}
}

// unlock is best effort: a file that stays behind is only locked again.
func (s *Store) unlock() {
	lock := s.locked.Swap(nil)
	if lock == nil {
		return
	}
	stays := os.Remove(lock.Path()) != nil
	_ = lock.Unlock()
	if stays { // Windows removes no open file
		_ = os.Remove(lock.Path())
	}
}
