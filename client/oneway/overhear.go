package oneway

import (
	"cmp"
	"context"
	"time"

	"github.com/sattorrent/sattorrent/client/dish"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// Overhear listens to a channel until its torrent's metainfo has come, or ctx ends.
func Overhear(ctx context.Context, mast *dish.Mast, c announce.Channel, hash torrentfile.Hash) (*torrentfile.Torrent, error) {
	ctx, heard := context.WithCancel(ctx)
	defer heard()
	var collected *info
	var description []byte
	tap, err := mast.Tap(c, func(_ time.Time, f wire.Frame) error {
		switch {
		case f.Kind == wire.KindListing && collected == nil:
			l, err := wire.ParseListing(f.Body)
			if err == nil && l.InfoHash == hash {
				collected = newInfo(l)
			}
			return err
		case f.Kind == wire.KindSymbol && collected != nil && description == nil && wire.StreamOf(f.Body) == wire.Stream(c.Stream).Metainfo():
			symbol, err := wire.ParseSymbol(f.Body)
			if err == nil {
				description, err = collected.hear(symbol)
				if description != nil {
					heard()
				}
			}
			return err
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	err = tap.Wait(ctx)
	tap.Close()
	if description == nil {
		return nil, cmp.Or(err, ctx.Err())
	}
	return torrentfile.ParseInfo(description)
}
