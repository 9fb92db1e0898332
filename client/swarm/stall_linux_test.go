package swarm

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testdisk"
)

func TestAStalledDiskKeepsNoHasherFromAnotherTorrent(t *testing.T) {
	dir := t.TempDir()
	disk := testdisk.MountFaulty(t, dir, t.TempDir())
	healthy := newContent(t, pieceLen, false)
	leech := healthy.leech(t, Events{})

	// The library has a hasher for each processor. Each of these torrents has a piece to hash that is not in the cache.
	var stalled []*Swarm
	for i := range runtime.NumCPU() {
		c := newContent(t, pieceLen-1-i, false)
		own := must.Get(os.MkdirTemp(dir, "")) //nolint:usetesting // it must be on that disk
		store := c.Open(t, own)
		check(t, store.PutBlock(0, 0, c.Data))
		part := must.Get(os.Open(filepath.Join(own, "data.satpart")))
		check(t, unix.Fadvise(int(part.Fd()), 0, 0, unix.FADV_DONTNEED))
		check(t, part.Close())
		stalled = append(stalled, must.Get(leech.node.Join(c.Torrent, store, Events{})))
	}
	disk.Set(testdisk.Stalls)
	defer disk.Set(testdisk.Sound)
	for _, s := range stalled {
		go func() { _ = s.torrent.Piece(0).VerifyDataContext(t.Context()) }()
	}
	sample.Eventually(t, "the hashers to meet the stall", func() bool { return disk.Waiting() > 0 })

	fetchAll(leech, healthy.seed(t))
	sample.Eventually(t, "the healthy download", leech.store.Whole)

	disk.Set(testdisk.Sound)
	for _, s := range stalled {
		sample.Eventually(t, "a piece that was given up", func() bool { return s.torrent.PieceState(0).Complete })
	}
}
