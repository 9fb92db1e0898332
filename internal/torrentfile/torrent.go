// Package torrentfile reads and writes .torrent files. What it returns can be
// trusted: sizes add up, paths stay inside the download folder, and the swarm
// library accepts the info dictionary. It imports only other leaves.
package torrentfile

import (
	"crypto/sha1"
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/anacrolix/torrent/bencode"
	"github.com/anacrolix/torrent/metainfo"

	"github.com/sattorrent/sattorrent/internal/generation"
)

// The limits on a torrent, whether read or created.
const (
	MaxMetainfoSize = 64 << 20
	MaxPieces       = 1 << 21
	MaxPieceLength  = 256 << 20
	MaxFiles        = 1_000_000
)

// maxPathDepth is the most names in a path below the torrent's own.
const maxPathDepth = 256

// minPieceLength is one block. It binds v2 torrents and new ones; old v1
// torrents with smaller pieces are still read.
const minPieceLength = 16 << 10

// Hash is a SHA-1 digest: a v1 info hash or the hash of a piece.
type Hash [sha1.Size]byte

// String gives the hash in hex.
func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// ParseHash reads what String wrote.
func ParseHash(text string) (Hash, error) {
	b, err := hex.DecodeString(text)
	if err != nil || len(b) != len(Hash{}) {
		return Hash{}, fmt.Errorf("%.50q is not an info hash of 40 hexadecimal digits", text)
	}
	return Hash(b), nil
}

// MarshalText gives it in hex.
func (h Hash) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalText is ParseHash.
func (h *Hash) UnmarshalText(text []byte) (err error) {
	*h, err = ParseHash(string(text))
	return err
}

// File is one file of a torrent.
type File struct {
	// Path is slash-separated, relative and safe to write: the torrent's
	// Name for a single file, and Name/... for a folder.
	Path string
	Size int64
	// Offset is the file's position in the piece space, padding counted.
	Offset int64
}

// Torrent is a checked v1, v2 or hybrid torrent.
type Torrent struct {
	Name        string // one safe path element
	InfoHash    Hash   // for a pure v2 torrent, its v2 hash cut to this length
	InfoHashV2  string // hex; empty for a pure v1 torrent
	PieceLength int64
	Size        int64 // padding not counted
	Span        int64 // length of the piece space, padding counted
	Private     bool
	Trackers    [][]string // tiers
	WebSeeds    []string
	Nodes       []string // of the DHT, as HOST:PORT
	Files       []File   // in order, without padding, with empty files
	InfoBytes   []byte   // the info dictionary exactly as it was encoded

	pieceHashes []byte
	trees       []Tree // in order
	layers      map[Root]string
	executable  []int            // files, in order
	originals   map[int][]string // by file
	padding     []int            // the places of padding files in the info dictionary's list, in order
}

// HasV1 reports whether the torrent has v1 pieces: it is v1 or hybrid.
func (t *Torrent) HasV1() bool { return len(t.pieceHashes) > 0 }

// Layout returns how the pieces are cut.
func (t *Torrent) Layout() generation.Layout {
	return generation.Layout{Length: t.Span, PieceLength: t.PieceLength}
}

// NumPieces returns the number of pieces.
func (t *Torrent) NumPieces() int { return t.Layout().NumPieces() }

// PieceSize returns the length of piece i, padding counted.
func (t *Torrent) PieceSize(i int) int64 { return t.Layout().PieceSize(i) }

func piecesIn(size, pieceLength int64) int64 { return (size + pieceLength - 1) / pieceLength }

func validPieceLength(n int64) bool {
	return minPieceLength <= n && n <= MaxPieceLength && n&(n-1) == 0
}

// Metainfo returns a .torrent file for the torrent, with one more tracker ahead of its own unless that is empty.
func (t *Torrent) Metainfo(tracker string) []byte {
	meta := metainfo.MetaInfo{InfoBytes: t.InfoBytes, CreatedBy: "SatTorrent", UrlList: t.WebSeeds, PieceLayers: t.Layers()}

	tiers := t.Trackers
	if tracker != "" && !slices.Contains(slices.Concat(tiers...), tracker) {
		tiers = append([][]string{{tracker}}, tiers...)
	}
	if all := slices.Concat(tiers...); len(all) > 1 {
		meta.Announce = all[0]
		meta.AnnounceList = tiers
	} else if len(all) == 1 {
		meta.Announce = all[0]
	}
	if len(t.Nodes) == 0 {
		return bencode.MustMarshal(meta)
	}
	return withKeys(bencode.MustMarshal(meta), map[string]bencode.Bytes{"nodes": encodeNodes(t.Nodes)})
}

// Description returns what ParseInfo needs to check pieces: the info dictionary, and
// after that of a pure v2 torrent the key "piece layers" and its value.
func (t *Torrent) Description() []byte {
	if t.HasV1() {
		return t.InfoBytes
	}
	return slices.Concat(t.InfoBytes, bencode.MustMarshal(layersKey), bencode.MustMarshal(t.Layers()))
}

// SwarmHashes returns what the torrent is announced under: its v1 hash, and its v2 hash cut to that length.
func (t *Torrent) SwarmHashes() (hashes []Hash) {
	if t.HasV1() {
		hashes = append(hashes, t.InfoHash)
	}
	if v2, err := hex.DecodeString(t.InfoHashV2); err == nil && len(v2) > 0 {
		hashes = append(hashes, Hash(v2))
	}
	return hashes
}
