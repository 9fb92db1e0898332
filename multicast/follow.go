package multicast

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
)

// followInterval is how often Follow looks for new interfaces.
const followInterval = time.Second

// Follow is Listen for a host whose interfaces come and go. The named interface need not exist yet. The group is joined
// on each interface within a second of its appearing.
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
		tick := time.Tick(followInterval)
		for {
			if _, ok := chans.Receive(ctx, tick); !ok {
				return
			}
			r.update()
		}
	})
	return f, nil
}

// follower is a receiver with a goroutine that keeps its memberships up to date.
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
