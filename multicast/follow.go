package multicast

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
)

// followInterval is how often a receiver looks for interfaces that have come.
const followInterval = time.Second

// Follow is Listen for a host whose interfaces come and go. The named one need not exist yet,
// and the group is joined on each interface within a second of its appearing.
func Follow(iface string, group Group) (Receiver, error) {
	r, err := openReceiver(iface, group, batching)
	if err != nil {
		return nil, err
	}
	if err := r.Rejoin(); err != nil && !errors.Is(err, ErrAbsent) {
		r.Close()
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	f := &follower{receiver: r, stop: stop}
	f.watching.Go(func() {
		for tick := time.Tick(followInterval); ; {
			if _, ok := chans.Receive(ctx, tick); !ok {
				return
			}
			r.update()
		}
	})
	return f, nil
}

type follower struct {
	receiver
	stop     context.CancelFunc
	watching sync.WaitGroup
}

func (f *follower) Close() error {
	f.stop()
	f.watching.Wait()
	return f.receiver.Close()
}
