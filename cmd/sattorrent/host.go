package main

import (
	"context"
	"net"
	"net/netip"

	"github.com/sattorrent/sattorrent/multicast"
)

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

// checkInterface checks that an interface exists, if one is named.
func checkInterface(name string) (err error) {
	if name != "" {
		_, err = multicast.Interface(name)
	}
	return err
}
