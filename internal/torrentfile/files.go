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

// noteAttributes takes those of each file in turn. A link is written as an empty file, which is not to be run.
func (t *Torrent) noteAttributes(file int, attr string) {
	if strings.Contains(attr, "x") && !strings.Contains(attr, "l") {
		t.executable = append(t.executable, file)
	}
}

// Executable reports whether the torrent marks a file so (BEP 47).
func (t *Torrent) Executable(file int) bool {
	_, marked := slices.BinarySearch(t.executable, file)
	return marked
}

// HeldIn returns the bytes of a file that lie in some pieces.
func (t *Torrent) HeldIn(f File, have bitfield.Bitfield) int64 {
	from, to := t.PiecesOf(f)
	held := int64(have.CountIn(from, to)) * t.PieceLength
	if to > from && have.Has(from) {
		held -= f.Offset - int64(from)*t.PieceLength
	}
	if to > from && have.Has(to-1) {
		held -= int64(to)*t.PieceLength - f.Offset - f.Size
	}
	return held
}

// noteOriginal remembers the path that the torrent gives its last file, if that is not where it is written.
func (t *Torrent) noteOriginal(files []File, elements ...string) {
	if last := len(files) - 1; strings.Join(elements, "/") != files[last].Path {
		if t.originals == nil {
			t.originals = map[int][]string{}
		}
		t.originals[last] = elements
	}
}

// Shared returns those of another torrent's files whose paths this one has too.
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
