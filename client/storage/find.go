package storage

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"

	"github.com/sattorrent/sattorrent/internal/phase"
)

// findFiles points each file at what is on disk for it: what has its final name if that could be
// right, and else its part file.
func (s *Store) findFiles(ctx context.Context) error {
	if !begun(s.stored, s.dir, s.names) {
		for _, f := range s.files {
			f.name = f.part
		}
		return nil
	}
	looking := phase.Start(ctx, s.log, "looking for the files on disk", len(s.files))
	defer looking.End()
	return inParallel(ctx, s.files, func(f *file) error {
		defer looking.Step()
		return s.find(f)
	})
}

func (s *Store) find(f *file) error {
	final, err := s.findFinal(f)
	if err != nil {
		return err
	}
	part, err := s.findPart(f)
	if err != nil {
		return err
	}
	switch {
	case final != nil && final.Size() <= f.size:
		f.exists = true
		f.stamp = stampOf(final)
		f.stalePart = part != nil
	default:
		f.spared = final != nil
		f.usePart(part)
	}
	return nil
}

// usePart points f at its part file, which is nil if there is none yet.
func (f *file) usePart(part fs.FileInfo) {
	f.name = f.part
	f.exists = part != nil
	f.stalePart = false
	f.stamp = stamp{}
	if part != nil {
		f.stamp = stampOf(part)
	}
}

// findFinal returns the regular file that f's final name leads to, or nil. It notes any link on the way.
func (s *Store) findFinal(f *file) (fs.FileInfo, error) {
	info, err := s.folder.lstat(f.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err == nil && info.Mode().IsRegular():
		return info, nil
	case err == nil && !isLink(info):
		return nil, nil
	case err != nil && s.linkAbove(f.path) == "":
		return nil, s.pathError("use", f.path, err)
	}
	f.behindLink = err != nil
	target, err := os.Stat(s.fullPath(f.path))
	if err != nil || !target.Mode().IsRegular() {
		return nil, nil //nolint:nilerr // a link that leads nowhere is like any stranger's file
	}
	f.target = target
	return target, nil
}

// findPart returns f's part file, or nil.
func (s *Store) findPart(f *file) (fs.FileInfo, error) {
	if f.behindLink {
		return nil, nil
	}
	info, err := s.folder.lstat(f.part)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, s.pathError("use", f.part, err)
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is in the way and is not a regular file", s.fullPath(f.part))
	}
	return info, nil
}

// linkAbove returns the innermost folder above a name that is a symbolic link, or nothing.
func (s *Store) linkAbove(name string) string {
	for dir := path.Dir(name); dir != "."; dir = path.Dir(dir) {
		if info, err := s.folder.lstat(dir); err == nil && isLink(info) {
			return dir
		}
	}
	return ""
}
