package origin

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/lease"
	"github.com/sattorrent/sattorrent/uplink"
	"github.com/sattorrent/sattorrent/uplink/station"
)

// epochCheck is far less than the time that an epoch lasts: minutes on the fastest beam.
const epochCheck = 10 * time.Second

// Beam is a beam that has no uplink yet.
type Beam struct {
	tracker.Beam
	Sender multicast.Sender // nil if it is Remote; the origin closes it
}

func (o *Origin) nextEpoch() (uint32, error) { return o.store.Epoch(time.Now()) }

func (o *Origin) openBeams() (beams []tracker.Beam, err error) {
	awake := make(chan struct{})
	o.wake, o.stations = sync.OnceFunc(func() { close(awake) }), map[string]*station.Remote{}
	for _, b := range o.config.Beams {
		epoch, err := o.nextEpoch()
		if err != nil {
			return nil, err
		}
		var leased *lease.Beam
		if o.shared != nil {
			leased = &lease.Beam{Lease: lease.New(o.shared, b.Name, o.config.Log.With("beam", b.Name))}
			o.spawn(leased.Run)
		}
		if b.Remote {
			b.Uplink = o.remoteUplink(b, epoch, leased)
		} else {
			b.Uplink = o.localUplink(b, epoch, leased, awake)
		}
		if leased != nil {
			b.Uplink = leased
		}
		beams = append(beams, b.Beam)
		o.spawn(func(ctx context.Context) { o.keepEpoch(ctx, b.Uplink, epoch) })
	}
	return beams, nil
}

// keepEpoch stores each epoch that a beam's frames count into, so that the next start is above it whatever the
// clock says.
func (o *Origin) keepEpoch(ctx context.Context, beam tracker.Uplink, stored uint32) {
	for tick := time.Tick(epochCheck); ctx.Err() == nil; chans.Receive(ctx, tick) {
		if used := beam.Seq().Epoch(); used > stored {
			stored, _ = o.store.Epoch(time.Unix(int64(used), 0)) // a failure is tried again
		}
	}
}

// remoteUplink gives the lease, if there is one, to the tracker that the station has reached.
func (o *Origin) remoteUplink(b Beam, epoch uint32, leased *lease.Beam) (remote *station.Remote) {
	remote = station.NewRemote(station.Beam{
		Group: b.Group, Rate: b.Rate, MTU: b.MTU, Key: o.keys.Signing, Epoch: o.nextEpoch, Log: o.config.Log.With("beam", b.Name),
		Hold: func(session func(context.Context)) bool {
			if leased == nil {
				session(o.ctx)
				return true
			}
			return o.isReady() && leased.Feed(remote, session)
		},
	}, epoch)
	o.stations[b.Name] = remote
	return remote
}

func (o *Origin) localUplink(b Beam, epoch uint32, leased *lease.Beam, awake <-chan struct{}) *uplink.Uplink {
	config := uplink.Config{
		Sender: b.Sender, Rate: b.Rate, ExtraHeader: b.Group.ExtraHeader(), Key: o.keys.Signing, Epoch: epoch, Log: o.config.Log.With("beam", b.Name),
	}
	config.Group = b.Group
	local := uplink.New(config)
	o.spawn(func(ctx context.Context) {
		if _, ok := chans.Receive(ctx, awake); ok && leased == nil {
			local.Run(ctx)
		} else if _, ok := chans.Receive(ctx, o.ready); ok && leased != nil {
			leased.Send(ctx, config, o.nextEpoch)
		}
	})
	return local
}

// Station returns the tracker's end of a beam that a station sends.
func (o *Origin) Station(name string) (*station.Remote, error) {
	names := slices.Sorted(maps.Keys(o.stations))
	for _, known := range names {
		if strings.EqualFold(known, name) || name == "" && len(names) == 1 {
			return o.stations[known], nil
		}
	}
	if len(names) == 0 {
		return nil, api.Refuse(api.ErrNotFound, errors.New("the tracker leaves no beam to a station; start it with --station"))
	}
	return nil, api.Refuse(api.ErrNotFound, fmt.Errorf("--beam must be one of those that the tracker leaves to stations: %s", strings.Join(names, ", ")))
}
