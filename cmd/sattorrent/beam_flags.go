package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/hostnet"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/choice"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/origin"
)

const (
	defaultGroup = "239.192.77.1:7777"
	defaultMTU   = 1500

	// Rosters go ahead of all else, and must leave room for beacons and plans.
	maxMetadataShare units.Share = 0.9
	maxExpectedLoss  units.Share = 0.75
)

// broadcast is the value of --broadcast: what a beam carries.
type broadcast int

const (
	broadcastPayload broadcast = iota
	broadcastMetadata
	broadcastOff
)

// beamFlags describe one beam: the tracker's only one, or the defaults of those that --beam adds.
type beamFlags struct {
	tracker.Beam
	outlet    multicast.Outlet
	broadcast broadcast
	threshold threshold
	rate      rate
}

func defaultBeam() beamFlags {
	group, _ := multicast.ParseGroup(defaultGroup) // the constant is valid
	return beamFlags{
		Beam:   tracker.Beam{Name: "main", Group: group, Policy: tracker.DefaultPolicy()},
		outlet: multicast.Outlet{TTL: 1},
	}
}

// register adds the flags, with f's present values as their defaults.
func (f *beamFlags) register(flags *pflag.FlagSet) {
	flags.Var(choice.Of(&f.broadcast, "payload", "metadata", "off"), "broadcast",
		"metadata is peer lists and holdings alone")
	flags.Var(&f.Group, "group", "the multicast group, as `ADDR:PORT` or SOURCE@ADDR:PORT, in IPv4 or IPv6")
	flags.Var(&f.rate, "rate",
		"the most that the beam may carry, IP and Ethernet headers included; auto finds what the sites can take")
	flags.IntVar(&f.MTU, "mtu", f.MTU,
		"the path's MTU, up to 9000 where every site takes jumbo frames (default: 1500, or the interface's if less)")
	flags.BoolVar(&f.Remote, "station", f.Remote, "leave the sending to 'sattorrent uplink' on another host")
	flags.StringArrayVar(&f.Footprint, "footprint", f.Footprint,
		"a `place` under the beam: a site or an autonomous system (repeatable; default: everywhere)")
	flags.Var(&f.threshold, "threshold", "broadcast a piece when this many dishes lack it; auto follows the backlog")
	flags.IntVar(&f.Threshold, "threshold-floor", f.Threshold, "the least that auto falls to")
	flags.DurationVar(&f.Horizon, "horizon", f.Horizon,
		"how long sites may wait for their torrent's turn before auto leaves them to the ground")
	flags.Var(f.Coding.Flag(), "coding",
		"across pieces: auto takes the least air, xor suits weak receivers, none sends pieces as they are")
	flags.Var(&f.MetadataShare, "metadata-share",
		"the most of the beam that peer lists and holdings may take; 0% keeps them off the air")
	flags.BoolVar(&f.Carousel, "carousel", f.Carousel,
		"send what is published round and round, for sites with no ground link")
	flags.Var(&f.ExpectLoss, "expect-loss", "the loss at which such a site needs only one lap")
	flags.Var(&f.CarouselShare, "carousel-share", "the carousel's part of the beam while dishes also want some")
	registerOutlet(flags, &f.outlet, "the one with the tracker's address")
}

func registerOutlet(flags *pflag.FlagSet, o *multicast.Outlet, defaultInterface string) {
	flags.StringVar(&o.Interface, "iface", o.Interface,
		"the `interface` to broadcast on (default: "+defaultInterface+")")
	flags.Uint8Var(&o.TTL, "ttl", o.TTL, "the packets' hop `limit`; 1 crosses no router")
	flags.Var(&o.DSCP, "dscp", "their code point, as a number or a name such as AF41")
}

func (f beamFlags) check() error {
	switch {
	case f.broadcast == broadcastMetadata && f.MetadataShare == 0:
		return errors.New("--broadcast metadata with a --metadata-share of 0% would send nothing")
	case f.broadcast != broadcastPayload && f.Carousel:
		return errors.New("--carousel needs --broadcast payload")
	case f.MetadataShare > maxMetadataShare:
		return fmt.Errorf("--metadata-share may be %s at most", maxMetadataShare)
	case f.ExpectLoss > maxExpectedLoss:
		return fmt.Errorf("--expect-loss may be %s at most", maxExpectedLoss)
	case f.CarouselShare < 0.01 || f.CarouselShare > 0.99:
		return errors.New("--carousel-share is from 1% to 99%")
	case f.Threshold < 1 || f.Threshold > api.MaxThreshold:
		return fmt.Errorf("--threshold-floor is from 1 to %d, not %d", api.MaxThreshold, f.Threshold)
	case f.Horizon < time.Second:
		return errors.New("--horizon must be at least 1s")
	case f.MTU != 0 && (f.MTU < wire.MinMTU || f.MTU > wire.MaxMTU):
		return fmt.Errorf("--mtu must be from %d to %d", wire.MinMTU, wire.MaxMTU)
	case slices.ContainsFunc(f.Footprint, func(location string) bool { return !place.Parse(location).Known() }):
		return errors.New("--footprint has an empty place")
	}
	return nil
}

// policy returns the beam's policy, with --threshold, --rate and --broadcast worked in.
func (f beamFlags) policy() *tracker.Policy {
	policy := f.Policy
	policy.Auto = f.threshold == 0
	policy.MetadataOnly = f.broadcast == broadcastMetadata
	if !policy.Auto {
		policy.Threshold = int(f.threshold)
	}
	policy.Rate = cmp.Or(units.Rate(f.rate), policy.Rate)
	policy.FindRate = f.rate == 0
	return &policy
}

// open returns the beam with its socket open, or with none if a station sends it. If its interface comes late, and has
// less than the MTU that the beam was planned for, tooNarrow is called.
func (f beamFlags) open(own *hostnet.Address, log *slog.Logger, tooNarrow func(error)) (b origin.Beam, err error) {
	b = origin.Beam{
		Name:      f.Name,
		Group:     f.Group,
		Station:   f.Remote,
		MTU:       cmp.Or(f.MTU, defaultMTU),
		Footprint: f.Footprint,
		Policy:    f.policy(),
	}
	log = log.With("beam", b.Name, "group", b.Group.String())
	log = log.With("rate", f.rate.String(), "threshold", f.threshold.String())
	for _, location := range b.Footprint {
		if strings.Contains(location, ",") {
			log.Warn("this is taken as one place; for several, repeat --footprint", "footprint", location)
		}
	}
	if b.Station {
		log.Info("waiting for a station")
		return b, nil
	}

	sender := &hostnet.Sender{Outlet: f.outlet, Group: b.Group, Own: own, Log: log, TooNarrow: tooNarrow}
	ifi, err := sender.Wanted()
	if err != nil && !hostnet.IsLate(err) {
		return b, usageError{err}
	}
	if err == nil {
		b.MTU = min(ifi.MTU, b.MTU)
	}
	if b.MTU < wire.MinMTU {
		err := fmt.Errorf("an MTU of %d on %s is too small; the least is %d", b.MTU, ifi.Name, wire.MinMTU)
		return b, usageError{err}
	}

	sender.MTU = b.MTU
	err = sender.Dial()
	switch {
	case hostnet.IsLate(err):
		log.Warn("waiting for the beam's interface, and tracking meanwhile", "error", err)
	case err != nil:
		return b, err
	}
	sender.Follow()
	b.Sender = sender
	return b, nil
}
