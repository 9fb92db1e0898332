package storage

import (
	"context"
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

// Options adjust a download.
type Options struct {
	Skip    bitfield.Bitfield // the files that are not wanted
	Records string            // a folder for what spares hashing at the next start; empty for none
}

// Open is that of the zero Options.
func Open(ctx context.Context, t *torrentfile.Torrent, dir string, log *slog.Logger) (*Store, error) {
	return Options{}.Open(ctx, t, dir, log)
}

// Open opens a download in dir, which it makes if need be, and keeps whatever
// is already there and right. It waits for any other download of that name there.
//
// A file under its final name stays untouched if all its pieces verify, and is
// continued under its part name if some do. Otherwise it is taken for someone
// else's, and left alone until Finish.
func (o Options) Open(ctx context.Context, t *torrentfile.Torrent, dir string, log *slog.Logger) (*Store, error) {
	if len(t.MissingLayers()) > 0 {
		return nil, ErrNoLayers
	}
	s := newStore(t, dir, log)
	if s.taken = nameParts(s.files); o.Skip.Count() > 0 {
		s.skip(o.Skip)
	}
	if o.Records != "" {
		s.record = recordPath(o.Records, t, dir)
	}
	err := s.pathError("write to", ".", s.openRoot(ctx))
	if err == nil {
		err = s.resume(ctx)
	}
	if err != nil {
		s.record = ""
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

func (s *Store) openRoot(ctx context.Context) (err error) {
	if err = os.MkdirAll(s.dir, 0o777); err != nil {
		return err
	}
	if s.root, err = os.OpenRoot(s.dir); err != nil {
		return err
	}
	return s.lock(ctx)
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
	checked, last := bitfield.New(len(s.sealed)), s.readRecord()
	for checked.Count() < checked.Len() {
		if err := s.hashUnchecked(ctx, checked, last); err != nil {
			return err
		}
		if err := s.returnToParts(twice, checked); err != nil {
			return err
		}
	}
	if err := s.spare(); err != nil {
		return err
	}
	for _, f := range s.files {
		if err := s.settle(f); err != nil {
			return err
		}
	}
	return s.importSpared(ctx)
}

// find reports under which of its names there is something that could be f.
func (s *Store) find(f *file) (final, part bool, err error) {
	info, err := s.root.Lstat(f.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false, false, s.pathError("use", f.path, err)
	}
	final = err == nil && info.Mode().IsRegular() && info.Size() <= f.size
	f.spared = err == nil && info.Mode().IsRegular() && !final
	info, err = s.root.Lstat(f.part)
	if errors.Is(err, fs.ErrNotExist) {
		return final, false, nil
	}
	if err == nil && !info.Mode().IsRegular() {
		return false, false, fmt.Errorf("%s is in the way and is not a regular file", s.fullPath(f.part))
	}
	return final, true, s.pathError("use", f.part, err)
}

func (s *Store) hashUnchecked(ctx context.Context, checked bitfield.Bitfield, last record) error {
	believed := s.believe(last)
	err := s.eachPiece(ctx, func(piece int) error {
		if checked.Has(piece) {
			return nil
		}
		known, written := true, s.PieceBytes(piece) == 0 // padding alone needs no file
		for e := range s.pieceExtents(piece) {
			if !e.file.exists {
				return nil
			}
			known = known && believed[e.file]
			written = written || !s.unwritten(e)
		}
		if known && last.have.Has(piece) || !written {
			s.setSealed(piece, known && last.have.Has(piece))
			return nil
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

// unwritten reports whether an extent of a part file is a hole, which is not worth hashing.
func (s *Store) unwritten(e extent) (hole bool) {
	if e.file.name == e.file.part {
		_ = s.handles.use(e.file, false, func(fd *os.File) error { // hashing will meet the fault
			hole = isHole(fd, e.at, e.to-e.from)
			return nil
		})
	}
	return hole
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
		s.log.Info("a file here has only some of its pieces right, and is continued in place", "file", s.fullPath(f.path))
		f.dirty.Store(true)
		return s.resumeFile(f)
	}
	f.name, f.exists, f.stamp = f.part, false, stamp{}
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
