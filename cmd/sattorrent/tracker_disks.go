package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/sattorrent/sattorrent/internal/mounts"
	"github.com/sattorrent/sattorrent/internal/realpath"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// awaitDisks sorts the paths that a tracker is to publish from, where they are missing, into typing mistakes and
// disks that may come. Only a mistake is a usage error, since a service is not started again after one.
func (f trackerFlags) awaitDisks(ctx context.Context, log *slog.Logger, state string, folders []string) error {
	// The notes would make the state folder open to all. If it cannot be made, the tracker does without notes.
	_ = os.MkdirAll(state, 0o700)
	notes := mountNotes(state)

	for _, folder := range folders {
		// The folders are looked up for each request, so the tracker need not wait for them.
		if err := diskFault(notes, folder); err != nil {
			log.Warn("waiting for a folder to publish from, and going on meanwhile", "error", err)
			continue
		}
		if info, err := os.Stat(folder); err != nil || !info.IsDir() {
			return usageError{fmt.Errorf("there is no folder %s to publish from", folder)}
		}
	}
	for _, path := range f.publish {
		err := await(ctx, log, "the disk with what is to be published", func() error {
			return f.publishFault(notes, path)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// publishFault is diskFault for each place in which a path of --publish, or its data, is looked for.
func (f trackerFlags) publishFault(notes mounts.Notes, path string) error {
	if torrentfile.IsTorrentFile(path) {
		if err := diskFault(notes, path); err != nil || f.dir == "" {
			return err
		}
		if err := diskFault(notes, f.dir); err != nil || !isBare(realpath.Of(f.dir)) {
			return err
		}
		return fmt.Errorf("%s is empty; its disk may not be mounted yet", f.dir)
	}
	if _, err := os.Lstat(path); err == nil || filepath.IsAbs(path) || f.dir == "" {
		return diskFault(notes, path)
	}
	inDir := filepath.Join(f.dir, path)
	if _, err := os.Lstat(inDir); err == nil {
		return diskFault(notes, inDir)
	}
	if err := diskFault(notes, inDir); err != nil {
		return err
	}
	return diskFault(notes, path)
}

// diskFault returns an error if a path cannot be read for a cause that may pass. The error matches mounts.ErrAway
// if the path's disk has been mounted before. For a path that is just wrong, it returns nil.
func diskFault(notes mounts.Notes, path string) error {
	target := followDanglingLinks(path)
	if notes.Check(target) != nil {
		return fmt.Errorf("%s: %w", path, mounts.ErrAway)
	}
	_, err := os.Stat(target)
	if errors.Is(err, fs.ErrNotExist) {
		if point := deepestExisting(target); isBare(point) {
			return fmt.Errorf("there is no %s, and %s is empty; its disk may not be mounted yet", path, point)
		}
		return nil
	}
	for _, passing := range []error{syscall.EIO, syscall.ESTALE, syscall.ENOTCONN, syscall.ETIMEDOUT, syscall.ENODEV} {
		if errors.Is(err, passing) {
			return err
		}
	}
	return nil
}

// followDanglingLinks returns where a path leads, even through links whose targets are missing.
func followDanglingLinks(path string) string {
	const maxLinks = 40
	path = realpath.Of(path)
	for range maxLinks {
		link := deepestExisting(path)
		target, err := os.Readlink(link)
		if err != nil {
			break
		}
		if !filepath.IsAbs(target) {
			target = filepath.Join(filepath.Dir(link), target)
		}
		path = realpath.Of(target + strings.TrimPrefix(path, link))
	}
	return path
}

// deepestExisting returns an absolute path, or the nearest one above it that exists.
func deepestExisting(path string) string {
	for path != filepath.Dir(path) {
		if _, err := os.Lstat(path); err == nil {
			break
		}
		path = filepath.Dir(path)
	}
	return path
}

// isBare reports whether a real path is an empty folder, as a mount point is without its disk. The working folder does
// not count, because that is where a mistyped name leads.
func isBare(path string) bool {
	info, err := os.Stat(path)
	if err != nil || !info.IsDir() || path == realpath.Of(".") {
		return false
	}
	folder, err := os.Open(path)
	if err != nil {
		return false
	}
	defer folder.Close()
	_, err = folder.Readdirnames(1)
	return errors.Is(err, io.EOF)
}
