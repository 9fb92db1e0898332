package torrentfile

import (
	"math"
	"path/filepath"
	"testing"
)

func TestHashRequestsOutsideAFileAreRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	write(t, path, noise(8*block))
	torrent := mustParse(t, mustCreate(t, path, Options{Hybrid: true, PieceLength: 2 * block}))
	root := torrent.trees[0].Root
	read := func(int, int64, []byte) bool { return true }
	if torrent.Proof(root, 2, 2, 0) == nil || torrent.LeafProof(root, 2, 2, 0, read) == nil {
		t.Fatal("a proper request is refused")
	}
	// The sums overflow an int of 32 bits, or one of this machine.
	for _, r := range [][3]int{
		{math.MaxInt32 - 1, 2, 0}, {math.MaxInt - 1, 2, 0}, {1 << 30, 1 << 30, 0},
		{-2, 2, 0}, {0, math.MinInt32, 0}, {0, 2, -1}, {0, 2, math.MaxInt32},
	} {
		if torrent.Proof(root, r[0], r[1], r[2]) != nil || torrent.LeafProof(root, r[0], r[1], r[2], read) != nil {
			t.Errorf("index, length and layers %v are answered", r)
		}
	}
}
