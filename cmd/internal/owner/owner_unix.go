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
	// The command may be killed before it finishes, so files are also handed over while it runs, once an interval.
	interval = time.Second
	// In a large folder the pause is restFactor times as long as the last pass, so the passes cost 1% of the time.
	restFactor = 100
)

// Keep watches what root creates at or under path until finish is called. It gives those files and folders to the
// owner of the nearest folder that already exists. It does nothing unless this process runs as root and that folder
// belongs to another user.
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

// keeper hands root's new files over to one user.
type keeper struct {
	folder   *os.Root // the user may put symbolic links in it, but a Root follows none that leads outside
	path     string   // what is watched, relative to folder
	uid, gid int
	before   map[string]bool // the names that belonged to root at the start, which are not handed over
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
		return nil // The command will meet the same error, and report it.
	}
	info, err := folder.Stat(".")
	if err != nil || statOf(info).Uid == 0 {
		folder.Close()
		return nil
	}

	within, _ := filepath.Rel(nearest, path) // It cannot fail, since both paths are absolute.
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
		_ = k.handOver() // The final pass, in finish, reports whatever still fails.
		wait = max(interval, restFactor*time.Since(began))
	}
}

// ownedByRoot lists root's files and folders at the path, under it, and on the way to it.
func (k *keeper) ownedByRoot() (names []string) {
	first, _, _ := strings.Cut(k.path, "/")
	_ = fs.WalkDir(k.folder.FS(), first, func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() && !entry.Type().IsRegular() {
			return nil //nolint:nilerr // The entry has gone, or is not made yet.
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

// contains reports whether the path inner is outer, or lies under it.
func contains(outer, inner string) bool {
	return outer == "." || strings.HasPrefix(inner+"/", outer+"/")
}

// skip returns the value that keeps fs.WalkDir from entering an entry.
func skip(entry fs.DirEntry) error {
	if entry.IsDir() {
		return fs.SkipDir
	}
	return nil
}

// handOver gives away each of root's new files and folders. It continues after an error, and returns the first one.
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

// give changes the owner of one file or folder. It leaves a file with several hard links alone, because the user may
// have linked to one of root's files elsewhere.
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

	// The name may have been replaced by a symbolic link since it was listed.
	named, err := k.folder.Lstat(name)
	if err != nil {
		return err
	}
	hardLinked := !opened.IsDir() && statOf(opened).Nlink > 1
	if !os.SameFile(opened, named) || hardLinked {
		return nil
	}
	return file.Chown(k.uid, k.gid)
}
