package storage

import (
	"bytes"
)

// spare leaves alone the partly right files that must not be written over. The pieces of wanted ones are copied later.
func (s *Store) spare() error {
	for again := true; again; {
		again = false
		for _, f := range s.files {
			if some, all := s.progress(f); f.name != f.path || all || !f.skipped && (!some || s.isOldVersion(f)) {
				continue
			}
			for piece := range s.piecesOf(f) {
				s.setSealed(piece, false) // which may cost a neighbour one too
			}
			f.name, f.exists, f.stamp, f.spared, again = f.part, false, stamp{}, !f.skipped, true
			if err := s.handles.forget(f); err != nil {
				return err
			}
		}
	}
	return nil
}

// isOldVersion reports whether a file has no other name, and shares more with the torrent's
// than runs of one byte, which unrelated disk images do too.
func (s *Store) isOldVersion(f *file) bool {
	if info, err := s.root.Lstat(f.path); err != nil || linked(info) {
		return false
	}
	var sample [4096]byte
	for piece := range s.piecesOf(f) {
		for e := range s.pieceExtents(piece) {
			p := sample[:min(int64(len(sample)), e.to-e.from)]
			if e.file == f && s.Has(piece) && s.read(piece, e.from, p, true) == nil && bytes.Count(p, p[:1]) < len(p) {
				return true
			}
		}
	}
	return false
}
