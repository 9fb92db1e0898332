package origin

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/uplink"
	"github.com/sattorrent/sattorrent/uplink/station"
)

// Beam is a beam that has no uplink yet.
type Beam struct {
	tracker.Beam
	Sender multicast.Sender // nil if it is Remote; the origin closes it
}

// CloseBeams closes the senders.
func CloseBeams(beams []Beam) {
	for _, b := range beams {
		if b.Sender != nil {
			b.Sender.Close()
		}
	}
}

func (o *Origin) openBeams() error {
	keys, err := o.store.Keys()
	if err != nil {
		return err
	}
	nextEpoch := func() (uint32, error) { return o.store.Epoch(time.Now()) }
	awake := make(chan struct{})
	o.wake = sync.OnceFunc(func() { close(awake) })
	for _, b := range o.config.Beams {
		epoch, err := nextEpoch()
		if err != nil {
			return err
		}
		if log := o.config.Log.With("beam", b.Name); b.Remote {
			b.Uplink = station.NewRemote(station.Beam{Group: b.Group, Rate: b.Rate, MTU: b.MTU, Key: keys.Signing, Epoch: nextEpoch, Log: log}, epoch)
		} else {
			local := uplink.New(uplink.Config{Sender: b.Sender, Rate: b.Rate, ExtraHeader: b.Group.ExtraHeader(), Key: keys.Signing, Epoch: epoch, Log: log})
			b.Uplink = local
			o.workers.Go(func() error {
				if _, ok := chans.Receive(o.ctx, awake); ok {
					local.Run(o.ctx)
				}
				return nil
			})
		}
		o.beams = append(o.beams, b.Beam)
	}
	return nil
}

// Station returns the tracker's end of a beam that a station sends.
func (o *Origin) Station(name string) (*station.Remote, error) {
	var names []string
	var last *station.Remote
	for _, b := range o.beams {
		if remote, ok := b.Uplink.(*station.Remote); ok {
			if names, last = append(names, b.Name), remote; strings.EqualFold(b.Name, name) {
				return remote, nil
			}
		}
	}
	switch {
	case len(names) == 0:
		return nil, api.Refuse(api.ErrNotFound, errors.New("the tracker leaves no beam to a station; start it with --station"))
	case len(names) == 1 && name == "":
		return last, nil
	}
	return nil, api.Refuse(api.ErrNotFound, fmt.Errorf("--beam must be one of those that the tracker leaves to stations: %s", strings.Join(names, ", ")))
}
