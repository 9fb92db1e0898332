package assembly

import (
	"errors"
	"testing"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

func FuzzNoSymbolOrCheckpointMakesAPiece(f *testing.F) {
	const size = generation.SymbolUnit
	c := sample.New(f, 3<<14+100, torrentfile.Options{PieceLength: 1 << 14})
	store := c.Open(f, c.Dir(f, 0))
	for _, pieces := range [][]int{{3}, {0, 1}, {1, 2, 3}} {
		f.Add(
			[]byte("\x01\x01\x40\x02\x00\x40\x40\x40"),
			c.Layout().Stripes(pieces, size, 6)[0].Append(nil),
			uint32(wire.FirstSum)*uint32(len(pieces)-1),
			uint8(9),
			uint8(size),
		)
	}
	f.Fuzz(func(t *testing.T, checkpoint, descriptor []byte, id uint32, count, length uint8) {
		a := New(Config{Layout: c.Layout(), Store: store, OpenBytes: 1 << 12})
		a.Restore(checkpoint)
		for i := range uint32(count) {
			err := a.Hear(
				wire.Symbol{ID: wire.SymbolID(id + i), Generation: descriptor, Data: make([]byte, length)},
				size,
			)
			if err != nil && !errors.Is(err, ErrSenseless) && !errors.Is(err, ErrReserved) {
				t.Fatal(err)
			}
		}
		a.Shelved(size)
		must.Do(a.Tidy())
		must.Get(a.Checkpoint())
		c.Expect(t, store, 0)
	})
}
