package torrentfile

import (
	"slices"
	"strings"

	"github.com/sattorrent/sattorrent/internal/bitfield"
)

// PiecesOf returns the pieces from..to-1 that hold a file's bytes.
func (t *Torrent) PiecesOf(f File) (from, to int) {
	if f.Size == 0 {
		return 0, 0
	}
	return int(f.Offset / t.PieceLength), int(piecesIn(f.Offset+f.Size, t.PieceLength))
}

// noteAttributes records whether a file is executable. It must be called for the files in order. A link never is,
// because it is written as an empty file.
func (t *Torrent) noteAttributes(file int, attr string) {
	if strings.Contains(attr, "x") && !strings.Contains(attr, "l") {
		t.executable = append(t.executable, file)
	}
}

// Executable reports whether the torrent marks a file as executable (BEP 47).
func (t *Torrent) Executable(file int) bool {
	_, marked := slices.BinarySearch(t.executable, file)
	return marked
}

// HeldIn returns how many of a file's bytes lie in the pieces of have.
func (t *Torrent) HeldIn(f File, have bitfield.Bitfield) int64 {
	from, to := t.PiecesOf(f)
	held := int64(have.CountIn(from, to)) * t.PieceLength
	// The first and the last piece may also hold bytes of other files.
	if to > from && have.Has(from) {
		held -= f.Offset - int64(from)*t.PieceLength
	}
	if to > from && have.Has(to-1) {
		held -= int64(to)*t.PieceLength - f.Offset - f.Size
	}
	return held
}

// noteOriginal records the path that the torrent gives to the last of files, if the file is written under another. Web
// seeds know it only by the original.
func (t *Torrent) noteOriginal(files []File, elements ...string) {
	if last := len(files) - 1; strings.Join(elements, "/") != files[last].Path {
		if t.originals == nil {
			t.originals = map[int][]string{}
		}
		t.originals[last] = elements
	}
}

// Shared returns the files of another torrent that have the same path as a file of this one.
func (t *Torrent) Shared(other *Torrent) []File {
	if t.Name != other.Name {
		return nil
	}
	paths := map[string]bool{}
	for _, f := range t.Files {
		paths[f.Path] = true
	}
	return slices.DeleteFunc(slices.Clone(other.Files), func(f File) bool { return !paths[f.Path] })
}
