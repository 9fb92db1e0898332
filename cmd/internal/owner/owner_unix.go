//go:build unix

package owner

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
)

const (
	// A command may be killed, so files are handed over every interval while it runs.
	// In a large folder that is done less often, so that it takes one part in share of the time.
	interval = time.Second
	share    = 100
)

// Keep gives what root makes at or under a path, from now until finish is called, to the owner of the nearest folder
// that exists. It does nothing unless this process is root's and that folder is another user's.
func Keep(path string, log *slog.Logger) (finish func()) {
	k := newKeeper(path)
	if k == nil {
		return func() {}
	}
	ctx, cancel := context.WithCancel(context.Background())
	var worker sync.WaitGroup
	worker.Go(func() { k.run(ctx) })
	return func() {
		cancel()
		worker.Wait()
		defer k.folder.Close()
		if err := k.handOver(); err != nil {
			log.Warn("some of the state is root's, so its owner may be unable to open it", "path", path, "error", err)
		}
	}
}

type keeper struct {
	folder   *os.Root // its owner may plant links in it, and none leads out of a Root
	path     string   // within the folder
	uid, gid int
	before   map[string]bool // what was root's already, and stays so
}

// newKeeper returns nil where there is nothing to do.
func newKeeper(path string) *keeper {
	path, err := filepath.Abs(path)
	if err != nil || os.Geteuid() != 0 {
		return nil
	}
	nearest := path
	for !isFolder(nearest) && nearest != "/" {
		nearest = filepath.Dir(nearest)
	}
	folder, err := os.OpenRoot(nearest)
	if err != nil {
		return nil // the command meets the same fault, and tells of it
	}
	info, err := folder.Stat(".")
	if err != nil || statOf(info).Uid == 0 {
		folder.Close()
		return nil
	}
	within, _ := filepath.Rel(nearest, path) // both are absolute
	k := &keeper{folder: folder, path: within, uid: int(statOf(info).Uid), gid: int(statOf(info).Gid)}
	k.before = map[string]bool{}
	for _, name := range k.ownedByRoot() {
		k.before[name] = true
	}
	return k
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

func statOf(info fs.FileInfo) *syscall.Stat_t { return info.Sys().(*syscall.Stat_t) }

func (k *keeper) run(ctx context.Context) {
	wait := interval
	for {
		if _, ok := chans.Receive(ctx, time.After(wait)); !ok {
			return
		}
		began := time.Now()
		_ = k.handOver() // the last one tells of what still fails
		wait = max(interval, share*time.Since(began))
	}
}

// ownedByRoot lists root's files and folders at the path, under it, and on the way to it.
func (k *keeper) ownedByRoot() (names []string) {
	first, _, _ := strings.Cut(k.path, "/")
	_ = fs.WalkDir(k.folder.FS(), first, func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() && !entry.Type().IsRegular() {
			return nil //nolint:nilerr // it has gone, or is not made yet
		}
		if !contains(k.path, name) && !contains(name, k.path) {
			return skip(entry)
		}
		if info, err := k.folder.Lstat(name); err == nil && statOf(info).Uid == 0 {
			names = append(names, name)
		}
		return nil
	})
	return names
}

func contains(outer, inner string) bool {
	return outer == "." || strings.HasPrefix(inner+"/", outer+"/")
}

// skip keeps a walk out of an entry.
func skip(entry fs.DirEntry) error {
	if entry.IsDir() {
		return fs.SkipDir
	}
	return nil
}

// handOver returns the first failure, and goes on after it.
func (k *keeper) handOver() (failure error) {
	for _, name := range k.ownedByRoot() {
		if k.before[name] {
			continue
		}
		if err := k.give(name); failure == nil && !errors.Is(err, fs.ErrNotExist) {
			failure = err
		}
	}
	return failure
}

// give leaves alone a file that has a second name, since that may be a hard link to one of root's elsewhere.
func (k *keeper) give(name string) error {
	file, err := k.folder.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	opened, err := file.Stat()
	if err != nil {
		return err
	}
	// The name may have been made a symbolic link since it was listed.
	named, err := k.folder.Lstat(name)
	if err != nil || !os.SameFile(opened, named) || !opened.IsDir() && statOf(opened).Nlink > 1 {
		return err
	}
	return file.Chown(k.uid, k.gid)
}
