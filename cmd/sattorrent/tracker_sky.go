package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/cmd/internal/origin"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/schedule"
)

const (
	defaultGroup = "239.192.77.1:7777"
	// Below minRate a beacon would come too seldom for a dish to wait for it.
	minRate units.Rate = 128_000
	maxRate units.Rate = 100_000_000_000
	// Rosters go ahead of all else, and must leave room for beacons and plans.
	maxMetadataShare units.Share = 0.9
)

// skyFlags describe the tracker's channel.
type skyFlags struct {
	broadcast, coding, iface, group string
	rate                            units.Rate
	mtu                             int
	policy                          tracker.Policy
}

func (f *skyFlags) register(flags *pflag.FlagSet) {
	f.policy = tracker.DefaultPolicy()
	flags.StringVar(&f.broadcast, "broadcast", "payload", "payload; metadata, for peer lists and holdings alone; or off")
	flags.Var(&f.policy.MetadataShare, "metadata-share", "the most of the beam that peer lists and holdings may take; 0% keeps them off the air")
	flags.StringVar(&f.coding, "coding", "auto", "across pieces: auto takes the least air, xor suits weak receivers, none sends pieces as they are")
	flags.StringVar(&f.iface, "iface", "", "the `interface` to broadcast on (default: the one with the tracker's address)")
	flags.StringVar(&f.group, "group", defaultGroup, "the multicast group, as `ADDR:PORT`")
	flags.Var(&f.rate, "rate", "the beam's rate on the wire, IP and Ethernet headers included")
	flags.IntVar(&f.policy.Threshold, "threshold", f.policy.Threshold, "broadcast a piece when this many dishes lack it")
	flags.IntVar(&f.mtu, "mtu", 0, "the path's MTU, where it is less than the interface's")
}

// open checks the flags, and opens the channel if it is on and needed.
func (f skyFlags) open(bound netip.Addr, needed bool, log *slog.Logger) (*origin.Sky, error) {
	group, err := multicast.ParseGroup(f.group)
	coding, codingErr := schedule.ParseCoding(f.coding)
	switch {
	case err != nil:
		err = fmt.Errorf("--group: %w", err)
	case codingErr != nil:
		err = fmt.Errorf("--coding: %w", codingErr)
	case f.broadcast != "payload" && f.broadcast != "metadata" && f.broadcast != "off":
		err = fmt.Errorf("--broadcast is payload, metadata or off, not %q", f.broadcast)
	case f.broadcast == "metadata" && f.policy.MetadataShare == 0:
		err = errors.New("--broadcast metadata with a --metadata-share of 0% would send nothing")
	case f.policy.MetadataShare > maxMetadataShare:
		err = fmt.Errorf("--metadata-share may be %s at most", maxMetadataShare)
	case f.policy.Threshold < 1:
		err = fmt.Errorf("--threshold must be at least 1, not %d", f.policy.Threshold)
	case f.rate < minRate || f.rate > maxRate:
		err = fmt.Errorf("--rate must be from %s to %s, not %s", minRate, maxRate, f.rate)
	}
	if err != nil {
		return nil, usageError{err}
	}
	var ifi net.Interface
	if needed = needed && f.broadcast != "off"; f.iface != "" {
		ifi, err = multicast.Interface(f.iface)
	} else if needed {
		ifi, err = multicast.InterfaceOf(ownAddress(bound))
	}
	if err != nil {
		return nil, usageError{err}
	}
	if !needed {
		return nil, nil
	}
	mtu := ifi.MTU
	if f.mtu != 0 {
		mtu = min(mtu, f.mtu)
	}
	if mtu < wire.MinMTU {
		return nil, usageError{fmt.Errorf("an MTU of %d on %s is too small; the least is %d", mtu, ifi.Name, wire.MinMTU)}
	}
	sender, err := multicast.Dial(ifi.Name, group)
	if err != nil {
		return nil, err
	}
	log.Info("broadcasting", "interface", ifi.Name, "group", group, "rate", f.rate, "threshold", f.policy.Threshold, "symbol", wire.SymbolSize(mtu))
	f.policy.Coding, f.policy.MetadataOnly = coding, f.broadcast == "metadata"
	return &origin.Sky{Sender: sender, Group: group, MTU: mtu, Rate: f.rate, Policy: f.policy}, nil
}

// ownAddress returns the address that the tracker is bound to, or else the one
// that this host would send multicast from, or else any of its own.
func ownAddress(bound netip.Addr) netip.Addr {
	if bound.IsValid() {
		return bound
	}
	// Connecting a UDP socket consults the routes and sends nothing.
	if conn, err := net.Dial("udp4", defaultGroup); err == nil {
		defer conn.Close()
		if addr := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(); addr.IsGlobalUnicast() {
			return addr
		}
	}
	addrs, _ := net.InterfaceAddrs() // with none, loopback is the answer
	for _, a := range addrs {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil && prefix.Addr().Is4() && prefix.Addr().IsGlobalUnicast() {
			return prefix.Addr()
		}
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1})
}

func resolve(ctx context.Context, host string) (netip.Addr, error) {
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.Addr{}, err
	}
	for _, addr := range addrs {
		if addr.Unmap().Is4() {
			return addr.Unmap(), nil
		}
	}
	return addrs[0], nil
}
