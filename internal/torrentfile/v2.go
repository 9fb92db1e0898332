package torrentfile

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/anacrolix/torrent/metainfo"
)

// maxTreePathBytes limits the total length of the paths in a file tree. Otherwise a million files could share one long
// folder name that is encoded only once, and fill the memory.
const maxTreePathBytes = 4 * MaxMetainfoSize

// treeReader flattens the file tree of BEP 52.
type treeReader struct {
	torrent   *Torrent
	info      *metainfo.Info
	names     naming
	paths     *layout
	files     []File
	span      int64
	pathBytes int
}

// readV2 fills in the files of a pure v2 torrent, or checks that a hybrid's
// tree agrees with the files that readV1 found.
func (t *Torrent) readV2(info *metainfo.Info, names naming) error {
	if !validPieceLength(t.PieceLength) {
		return fmt.Errorf("the v2 torrent's piece length, %d, is not a power of two of at least 16 KiB", t.PieceLength)
	}
	if !info.FileTree.IsDir() {
		return errors.New("the v2 torrent has no file tree")
	}

	r := treeReader{torrent: t, info: info, names: names, paths: newLayout(t.Name, names.rules)}
	var raw value
	if !t.HasV1() { // a hybrid's attributes are those of its v1 list
		raw = value(t.InfoBytes).field("file tree")
	}
	if err := r.walk(info.FileTree, raw, nil); err != nil {
		return err
	}
	if t.HasV1() {
		if r.span/t.PieceLength != int64(t.NumPieces()) || !sameExtents(t.Files, r.files) {
			return fmt.Errorf("%w: its v1 and v2 file lists disagree", ErrMalformed)
		}
		return nil
	}

	t.Files = r.files
	// If the only file has the torrent's own name, this is a single file and not a folder.
	if only, ok := info.FileTree.Dir[info.BestName()]; ok && !only.IsDir() && len(t.Files) == 1 {
		t.Files[0].Path = t.Name
		t.originals = nil
		t.noteOriginal(t.Files, names.path(info, nil)...)
	}
	return nil
}

// walk adds the files at and below a node. It also follows the node's raw bencode, because the library drops the files'
// attributes.
func (r *treeReader) walk(node metainfo.FileTree, raw value, path []string) error {
	if string(raw) == "de" {
		return nil // an empty folder, which the library mistakes for an empty file
	}
	if !node.IsDir() {
		r.torrent.noteAttributes(len(r.files), raw.field("").field("attr").text())
		return r.add(node.File, path)
	}
	children := maps.Collect(raw.entries())
	for _, name := range slices.Sorted(maps.Keys(node.Dir)) {
		if err := r.walk(node.Dir[name], children[name], append(path, name)); err != nil {
			return err
		}
	}
	return nil
}

// add adds one file, which starts at the next piece boundary.
func (r *treeReader) add(file metainfo.FileTreeFile, path []string) error {
	if len(r.files) == MaxFiles {
		return errTooManyFiles
	}
	if err := r.torrent.checkFileSize(r.span, file.Length); err != nil {
		return err
	}
	for _, name := range path {
		r.pathBytes += len(name) + 1
	}
	if r.pathBytes > maxTreePathBytes {
		return errTooComplex
	}

	path = r.names.path(r.info, path)
	placed := r.paths.place(path[1:])
	if len(file.PiecesRoot) != sha256.Size && (file.Length > 0 || file.PiecesRoot != "") {
		return fmt.Errorf("the v2 torrent has no valid hash for %s", placed)
	}

	r.files = append(r.files, File{Path: placed, Size: file.Length, Offset: r.span})
	t := r.torrent
	pieces := piecesIn(file.Length, r.torrent.PieceLength)
	if !t.HasV1() {
		t.noteOriginal(r.files, path...)
	}
	if pieces > 0 {
		root := Root([]byte(file.PiecesRoot))
		t.trees = append(t.trees, Tree{Root: root, Pieces: int(pieces), offset: r.span, size: file.Length})
		if !t.HasV1() {
			t.Span = r.span + file.Length
		}
	}
	r.span += pieces * t.PieceLength
	return nil
}

// sameExtents reports whether a hybrid's two lists put the same data in the same files.
func sameExtents(v1, v2 []File) bool {
	if len(v1) == 1 && len(v2) == 1 && !strings.Contains(v1[0].Path, "/") {
		return v1[0].Size == v2[0].Size // a single file takes the torrent's name
	}
	isEmpty := func(f File) bool { return f.Size == 0 }
	return slices.Equal(slices.DeleteFunc(slices.Clone(v1), isEmpty), slices.DeleteFunc(slices.Clone(v2), isEmpty))
}
