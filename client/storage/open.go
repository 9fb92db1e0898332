package storage

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// Open opens a download in dir, which it makes if need be, and keeps whatever
// is already there and right.
//
// A file under its final name stays untouched if all its pieces verify, and is
// continued under its part name if some do. Otherwise it is taken for someone
// else's, and left alone until Finish.
func Open(ctx context.Context, t *torrentfile.Torrent, dir string, log *slog.Logger) (*Store, error) {
	if !t.HasV1() {
		return nil, errPureV2
	}
	s := newStore(t, dir, log)
	s.taken = nameParts(s.files)
	if err := s.openRoot(); err != nil {
		s.Close()
		return nil, s.pathError("write to", ".", err)
	}
	if err := s.resume(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Begun reports whether dir seems to hold some of a torrent, which Open would have to hash.
func Begun(t *torrentfile.Torrent, dir string) bool {
	if len(t.Files) == 0 {
		return false
	}
	top, _, _ := strings.Cut(t.Files[0].Path, "/")
	return slices.ContainsFunc([]string{top, withSuffix(top, partSuffix)}, func(name string) bool {
		_, err := os.Lstat(filepath.Join(dir, name))
		return err == nil
	})
}

// openRoot tries a write, since permission bits miss read-only mounts and ACLs.
func (s *Store) openRoot() (err error) {
	if err = os.MkdirAll(s.dir, 0o777); err != nil {
		return err
	}
	if s.root, err = os.OpenRoot(s.dir); err != nil {
		return err
	}
	probe := "." + rand.Text() + partSuffix
	if err = s.root.WriteFile(probe, nil, 0o600); err != nil {
		return err
	}
	return s.root.Remove(probe)
}

func (s *Store) resume(ctx context.Context) error {
	twice := map[*file]bool{} // found under both names
	for _, f := range s.files {
		final, part, err := s.find(f)
		if err != nil {
			return err
		}
		if f.exists = final || part; !final {
			f.name = f.part
		} else if part {
			twice[f] = true
		}
	}
	// A part file gives way only to a file that is wholly right. Going back to
	// one can cost a neighbour the piece they share, hence the loop.
	checked := bitfield.New(len(s.sealed))
	for checked.Count() < checked.Len() {
		if err := s.hashUnchecked(ctx, checked); err != nil {
			return err
		}
		if err := s.returnToParts(twice, checked); err != nil {
			return err
		}
	}
	for _, f := range s.files {
		if err := s.settle(f); err != nil {
			return err
		}
	}
	return nil
}

// find reports under which of its names there is something that could be f.
func (s *Store) find(f *file) (final, part bool, err error) {
	info, err := s.root.Lstat(f.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false, false, s.pathError("use", f.path, err)
	}
	final = err == nil && info.Mode().IsRegular() && info.Size() <= f.size
	info, err = s.root.Lstat(f.part)
	if errors.Is(err, fs.ErrNotExist) {
		return final, false, nil
	}
	if err == nil && !info.Mode().IsRegular() {
		return false, false, fmt.Errorf("%s is in the way and is not a regular file", s.fullPath(f.part))
	}
	return final, true, s.pathError("use", f.part, err)
}

func (s *Store) hashUnchecked(ctx context.Context, checked bitfield.Bitfield) error {
	err := s.eachPiece(ctx, func(piece int) error {
		if checked.Has(piece) {
			return nil
		}
		for e := range s.pieceExtents(piece) {
			if !e.file.exists {
				return nil
			}
		}
		err := s.hash(piece, 0, nil)
		s.setSealed(piece, err == nil)
		if errors.Is(err, ErrHash) {
			return nil
		}
		return err
	})
	for piece := range checked.Len() {
		checked.Set(piece)
	}
	return err
}

func (s *Store) returnToParts(twice map[*file]bool, checked bitfield.Bitfield) error {
	for f := range twice {
		if _, all := s.progress(f); all {
			continue
		}
		delete(twice, f)
		f.name = f.part
		for piece := range s.piecesOf(f) {
			checked.Clear(piece)
		}
		if err := s.handles.forget(f); err != nil {
			return err
		}
	}
	return nil
}

// settle decides what becomes of a file found under its final name.
func (s *Store) settle(f *file) error {
	some, all := s.progress(f)
	if f.name != f.path || all {
		return nil
	}
	if some {
		return s.resumeFile(f)
	}
	f.name, f.exists = f.part, false
	return s.handles.forget(f)
}

// resumeFile takes a file from its final name, to be written again.
func (s *Store) resumeFile(f *file) error {
	info, err := s.root.Lstat(f.path)
	if err == nil && info.Mode()&0o200 == 0 {
		err = s.root.Chmod(f.path, info.Mode()|0o200)
	}
	if err != nil {
		return s.pathError("continue", f.path, err)
	}
	return errors.Join(s.rename(f, f.part), s.handles.forget(f))
}
