package torrentfile

import (
	"crypto/sha256"
	"slices"
	"strconv"

	"github.com/anacrolix/torrent/bencode"
	"github.com/anacrolix/torrent/metainfo"
)

// align pads each file so that the next starts at a piece boundary, as v2 requires.
func (c *content) align(pieceLength int64) {
	c.span = 0
	for i := range c.files {
		f := &c.files[i]
		pieces := piecesIn(f.size, pieceLength)
		f.offset = c.span
		f.padding = pieces*pieceLength - f.size
		if len(c.files) == 1 {
			f.padding = 0
		}
		c.span += f.size + f.padding
	}
}

// paddingEntry returns the v1 file entry for the padding after f.
func (f contentFile) paddingEntry() metainfo.FileInfo {
	return metainfo.FileInfo{
		Length:            f.padding,
		Path:              []string{".pad", strconv.FormatInt(f.padding, 10)},
		ExtendedFileAttrs: metainfo.ExtendedFileAttrs{Attr: "p"},
	}
}

// treeEntry is what a v2 file tree says of one file.
type treeEntry struct {
	Attr   string `bencode:"attr,omitempty"`
	Length int64  `bencode:"length"`
	Root   string `bencode:"pieces root,omitempty"`
}

// addV2 adds the keys of BEP 52 to a v1 info dictionary, and returns the piece layers.
func (c *content) addV2(v1 []byte, info *metainfo.Info) (hybrid []byte, layers map[Root]string) {
	layers = map[Root]string{}
	files := slices.Clone(c.files)
	if len(files[0].listed) == 0 {
		files[0].listed = []string{info.Name}
	}

	leaf := func(f contentFile) bencode.Bytes {
		firstPiece := f.offset / info.PieceLength
		pieces := piecesIn(f.size, info.PieceLength)
		hashes := string(c.layer[firstPiece*sha256.Size:][:pieces*sha256.Size])

		// The hash of a file's only piece is also its root.
		entry := treeEntry{Attr: f.attr, Length: f.size, Root: hashes}
		if pieces > 1 {
			root := rootOf(hashes, info.PieceLength)
			layers[root] = hashes
			entry.Root = string(root[:])
		}
		return bencode.MustMarshal(map[string]bencode.Bytes{"": bencode.MustMarshal(entry)})
	}
	keys := map[string]bencode.Bytes{"meta version": bencode.MustMarshal(2), "file tree": fileTree(files, 0, leaf)}
	return withKeys(v1, keys), layers
}

// fileTree encodes the tree of sorted files whose paths have their first depth elements in common.
func fileTree(files []contentFile, depth int, leaf func(contentFile) bencode.Bytes) bencode.Bytes {
	if len(files[0].listed) == depth {
		return leaf(files[0])
	}
	folder := map[string]bencode.Bytes{}
	for len(files) > 0 {
		name := files[0].listed[depth]
		n := 1
		for n < len(files) && files[n].listed[depth] == name {
			n++
		}
		folder[name] = fileTree(files[:n], depth+1, leaf)
		files = files[n:]
	}
	return bencode.MustMarshal(folder)
}
