package storage

import (
	"bytes"
	"errors"
	"os"
)

// protectFiles stops using the partly right files that must not be written over. The right pieces of wanted
// ones are copied later.
func (s *Store) protectFiles() {
	for again := true; again; {
		again = false
		for _, f := range s.files {
			if !s.mustProtect(f) {
				continue
			}
			for piece := range s.piecesOf(f) {
				s.setVerified(piece, false) // which may cost a neighbour one too
			}
			f.usePart(nil)
			f.copyOnly = !f.skipped
			s.handles.forget(f)
			again = true
		}
	}
}

func (s *Store) mustProtect(f *file) bool {
	some, all := s.progress(f)
	if f.name != f.path || all {
		return false
	}
	return f.skipped || some && !s.isOldVersion(f)
}

// isOldVersion reports whether a file has no other name, and shares more with the torrent's
// than runs of one byte, which unrelated disk images do too.
func (s *Store) isOldVersion(f *file) bool {
	if f.target != nil || s.handles.use(f, false, checkOnlyName) != nil {
		return false
	}
	var sample [4096]byte
	for piece := range s.piecesOf(f) {
		for e := range s.pieceExtents(piece) {
			if e.file != f || !s.Has(piece) {
				continue
			}
			p := sample[:min(int64(len(sample)), e.length())]
			if s.read(piece, e.from, p, true) == nil && bytes.Count(p, p[:1]) < len(p) {
				return true
			}
		}
	}
	return false
}

// checkOnlyName fails for a file that has hard links, or may have.
func checkOnlyName(fd *os.File) error {
	count, err := linkCount(fd)
	if err == nil && count > 1 {
		return errors.New("it has other names")
	}
	return err
}
