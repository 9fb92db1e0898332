package client

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/sattorrent/sattorrent/internal/announce"
)

// herald tells the trackers that we are checking files on disk, so that a top-up
// for a crowd can wait for our holdings. It returns a function that gives up.
func (d *Download) herald(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	request := announce.Request{
		Identity: d.identity, Event: announce.Started, Left: d.config.Torrent.Size, Dish: true, Checking: true,
	}
	var heralds errgroup.Group
	for _, a := range d.announcers {
		if a.identity != d.identity {
			continue
		}
		heralds.Go(func() error {
			_, err := a.ask(ctx, request)
			return err
		})
	}
	return func() {
		cancel()
		_ = heralds.Wait() // the first true announce meets the same fault, and tells the user
	}
}
