package assembly

import (
	"path/filepath"
	"sync"
	"testing"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/testdisk"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestAGenerationIsShownAsUnfinishedWhileItsWriteIsStalled(t *testing.T) {
	c := sample.New(t, 1<<20, torrentfile.Options{PieceLength: 1 << 20})
	dir := filepath.Join(t.TempDir(), "mounted")
	disk := testdisk.MountFaulty(t, dir, t.TempDir())
	b := &bench{New(Config{Layout: c.Layout(), Store: c.Open(t, dir)}), c, t, dir}
	halves := b.cut(0)
	b.hear(b.Symbols(halves[0], generation.Sources, 0, 0))

	var hearing sync.WaitGroup
	defer hearing.Wait()
	disk.Set(testdisk.Stalls)
	defer disk.Set(testdisk.Sound)
	last := halves[1]
	hearing.Go(func() { b.hear(b.Symbols(last, generation.Sources, 0, 0)) })
	sample.Eventually(t, "the write", func() bool { return disk.Waiting() > 0 })

	sample.Promptly(t, "a question about the work", func() {
		unfinished := b.Unfinished()
		if len(unfinished) != 1 || unfinished[0].Deficit != 1 || b.Deficit(last, last.Key()) != 1 {
			t.Errorf("it should be as before the last symbol, but %v is unfinished", unfinished)
		}
		if !b.Begun().Has(0) || b.SymbolSize(0) != symbolSize {
			t.Error("the first half is forgotten")
		}
		_, failures := b.Spoiled()
		if _, doubt := b.Suspect(); doubt || failures > 0 {
			t.Error("a piece is in doubt")
		}
	})

	disk.Set(testdisk.Sound)
	hearing.Wait()
	b.expect(0)
}
