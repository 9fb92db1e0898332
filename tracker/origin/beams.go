package origin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/lease"
	"github.com/sattorrent/sattorrent/tracker/pace"
	"github.com/sattorrent/sattorrent/uplink"
	"github.com/sattorrent/sattorrent/uplink/station"
)

const (
	defaultBeamName = "main"
	defaultGroup    = "239.192.77.1:7777"
	defaultMTU      = 1500

	// epochInterval is how often a beam's epoch is stored. An epoch lasts minutes even on the fastest beam.
	epochInterval = 10 * time.Second
)

// fillDefaults replaces the zero values that stand for defaults.
func (b *Beam) fillDefaults() {
	b.Name = cmp.Or(b.Name, defaultBeamName)
	b.MTU = cmp.Or(b.MTU, defaultMTU)
	if !b.Group.IsValid() {
		b.Group.AddrPort = netip.MustParseAddrPort(defaultGroup)
	}

	policy := tracker.DefaultPolicy()
	policy.FindRate = true
	if b.Policy != nil {
		policy = *b.Policy
	}
	if b.Rate != 0 {
		policy.Rate = b.Rate
		policy.FindRate = false
	}
	b.Policy = &policy
}

// open checks the beam, and makes its Sender if it names an interface.
func (b *Beam) open(hasAPI bool) error {
	ways := 0
	for _, given := range []bool{b.Interface != "", b.Sender != nil, b.Station} {
		if given {
			ways++
		}
	}
	switch {
	case ways != 1:
		return errors.New("it needs exactly one of an interface, a sender and a station")
	case b.Station && !hasAPI:
		return errors.New("its station needs the API to connect to")
	case b.Policy.Rate < pace.MinRate:
		return fmt.Errorf("its rate must be at least %s, not %s", pace.MinRate, b.Policy.Rate)
	}

	if b.Interface != "" {
		if err := b.dial(); err != nil {
			return err
		}
	}
	if b.MTU < wire.MinMTU || b.MTU > wire.MaxMTU {
		return fmt.Errorf("its MTU must be from %d to %d, not %d", wire.MinMTU, wire.MaxMTU, b.MTU)
	}
	return nil
}

func (b *Beam) dial() error {
	link, err := multicast.Interface(b.Interface)
	if err != nil {
		return err
	}
	sender, err := multicast.Dial(multicast.Outlet{Interface: b.Interface}, b.Group)
	if err != nil {
		return err
	}
	b.Sender = sender
	b.MTU = min(b.MTU, link.MTU)
	return nil
}

// openBeams gives each beam of the options an uplink.
func (s *server) openBeams() ([]tracker.Beam, error) {
	var opened []tracker.Beam
	for i := range s.options.Beams {
		b := &s.options.Beams[i]
		b.fillDefaults()
		if slices.ContainsFunc(opened, func(other tracker.Beam) bool { return other.Name == b.Name }) {
			return nil, fmt.Errorf("two beams are named %s", b.Name)
		}
		if err := b.open(s.options.API != nil); err != nil {
			return nil, fmt.Errorf("beam %s: %w", b.Name, err)
		}
		link, err := s.startUplink(*b)
		if err != nil {
			return nil, err
		}
		opened = append(opened, tracker.Beam{
			Name:      b.Name,
			Footprint: b.Footprint,
			Group:     b.Group,
			MTU:       b.MTU,
			Remote:    b.Station,
			Uplink:    link,
			Policy:    *b.Policy,
		})
	}
	return opened, nil
}

// startUplink starts what sends a beam. Of the trackers that share a store, only the holder of the beam's lease sends.
func (s *server) startUplink(b Beam) (tracker.Uplink, error) {
	epoch, err := s.nextEpoch()
	if err != nil {
		return nil, err
	}
	var leased *lease.Beam
	if s.shared != nil {
		leased = &lease.Beam{Lease: lease.New(s.shared, b.Name, s.log.With("beam", b.Name))}
		s.spawn(leased.Run)
	}

	var link tracker.Uplink
	if b.Station {
		link = s.stationUplink(b, epoch, leased)
	} else {
		link = s.localUplink(b, epoch, leased)
	}
	s.keepEpoch(link, epoch)
	return link, nil
}

// nextEpoch returns a new high part for frame numbers, above all that were used before.
func (s *server) nextEpoch() (uint32, error) { return s.store.Epoch(time.Now()) }

// keepEpoch stores each epoch that a beam's frame numbers reach, so that the next start is above it whatever the
// clock says.
func (s *server) keepEpoch(link tracker.Uplink, stored uint32) {
	s.every(epochInterval, func() {
		if used := link.Seq().Epoch(); used > stored {
			stored, _ = s.store.Epoch(time.Unix(int64(used), 0)) // a failure is tried again at the next tick
		}
	})
}

// stationUplink waits for a station to connect. The lease, if any, goes to the tracker that the station has reached.
func (s *server) stationUplink(b Beam, epoch uint32, leased *lease.Beam) tracker.Uplink {
	var remote *station.Remote
	hold := func(session func(context.Context)) bool {
		if leased == nil {
			session(s.ctx)
			return true
		}
		return s.isReady() && leased.Feed(remote, session)
	}
	remote = station.NewRemote(station.Beam{
		Group: b.Group,
		Rate:  b.Policy.Rate,
		MTU:   b.MTU,
		Key:   s.keys.Signing,
		Epoch: s.nextEpoch,
		Hold:  hold,
		Log:   s.log.With("beam", b.Name),
	}, epoch)
	s.stations[b.Name] = remote
	if leased != nil {
		return leased
	}
	return remote
}

// localUplink sends from this process, from the first publication on. If there is a lease, it must hold that too.
func (s *server) localUplink(b Beam, epoch uint32, leased *lease.Beam) tracker.Uplink {
	config := uplink.Config{
		Sender:      b.Sender,
		Group:       b.Group,
		Rate:        b.Policy.Rate,
		ExtraHeader: b.Group.ExtraHeader(),
		Key:         s.keys.Signing,
		Epoch:       epoch,
		Log:         s.log.With("beam", b.Name),
	}
	if leased != nil {
		s.spawnAfter(s.onAir, func(ctx context.Context) {
			if _, ok := chans.Receive(ctx, s.ready); ok {
				leased.Send(ctx, config, s.nextEpoch)
			}
		})
		return leased
	}
	local := uplink.New(config)
	s.spawnAfter(s.onAir, local.Run)
	return local
}

// spawnAfter starts work once a channel is closed, unless the server stops first.
func (s *server) spawnAfter(closed <-chan struct{}, work func(context.Context)) {
	s.spawn(func(ctx context.Context) {
		if _, ok := chans.Receive(ctx, closed); ok {
			work(ctx)
		}
	})
}

// Station returns the tracker's end of a beam that a station sends. An empty name will do if there is only one.
func (s *server) Station(name string) (*station.Remote, error) {
	names := slices.Sorted(maps.Keys(s.stations))
	if len(names) == 0 {
		return nil, api.Refuse(api.ErrNotFound, api.ErrNoStationBeam)
	}
	if name == "" && len(names) == 1 {
		return s.stations[names[0]], nil
	}
	for _, known := range names {
		if strings.EqualFold(known, name) {
			return s.stations[known], nil
		}
	}
	return nil, api.Refuse(api.ErrNotFound, fmt.Errorf("%w: %s", api.ErrWrongBeam, strings.Join(names, ", ")))
}
