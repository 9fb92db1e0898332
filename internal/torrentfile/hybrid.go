package torrentfile

import (
	"crypto/sha256"
	"slices"
	"strconv"

	"github.com/anacrolix/torrent/bencode"
	"github.com/anacrolix/torrent/metainfo"
)

// align starts each file at a piece, as v2 demands.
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

func (f contentFile) paddingEntry() metainfo.FileInfo {
	return metainfo.FileInfo{
		Length: f.padding, Path: []string{".pad", strconv.FormatInt(f.padding, 10)}, ExtendedFileAttrs: metainfo.ExtendedFileAttrs{Attr: "p"},
	}
}

// addV2 adds the keys of BEP 52 to a v1 info dictionary, and returns the piece layers.
func (c *content) addV2(v1 []byte, info *metainfo.Info) (hybrid []byte, layers map[Root]string) {
	layers = map[Root]string{}
	files := slices.Clone(c.files)
	if len(files[0].listed) == 0 {
		files[0].listed = []string{info.Name}
	}
	leaf := func(f contentFile) bencode.Bytes {
		entry := struct {
			Attr   string `bencode:"attr,omitempty"`
			Length int64  `bencode:"length"`
			Root   string `bencode:"pieces root,omitempty"`
		}{f.attr, f.size, string(c.layer[f.offset/info.PieceLength*sha256.Size:][:piecesIn(f.size, info.PieceLength)*sha256.Size])}
		if f.size > info.PieceLength {
			root := rootOf(entry.Root, info.PieceLength)
			layers[root] = entry.Root
			entry.Root = string(root[:])
		}
		return bencode.MustMarshal(map[string]bencode.Bytes{"": bencode.MustMarshal(entry)})
	}
	return withKeys(v1, map[string]bencode.Bytes{"meta version": bencode.MustMarshal(2), "file tree": fileTree(files, 0, leaf)}), layers
}

// fileTree encodes sorted files that share their first so many elements.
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
