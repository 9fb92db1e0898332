// Package hostnet follows this host's network for the commands, which may start before the host has its interfaces,
// addresses or DNS. Start with IsLate, which tells such a passing fault from a mistake. Address is the address that a
// server gives as its own, and Sender sends a beam on whichever interface it should now leave by.
package hostnet

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/multicast"
)

const lookupTimeout = 5 * time.Second

// routeProbe is the multicast group whose route OwnAddress looks up. It is the beams' default group.
const routeProbe = "239.192.77.1:7777"

// OwnAddress returns the address that this host would send multicast from, and whether a route chose it.
// With no such route it returns any address of the host, in IPv4 if it can, and loopback as the last resort.
func OwnAddress() (addr netip.Addr, routed bool) {
	// Connecting a UDP socket consults the routes and sends nothing.
	if conn, err := net.Dial("udp4", routeProbe); err == nil {
		defer conn.Close()
		if addr := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(); addr.IsGlobalUnicast() {
			return addr, true
		}
	}
	addrs := globalAddresses()
	if len(addrs) == 0 {
		return netip.AddrFrom4([4]byte{127, 0, 0, 1}), false
	}
	return addrs[max(0, slices.IndexFunc(addrs, netip.Addr.Is4))], false
}

// globalAddresses returns this host's addresses that another host could reach.
func globalAddresses() (addrs []netip.Addr) {
	all, _ := net.InterfaceAddrs() // a failure is the same as having none
	for _, a := range all {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil && prefix.Addr().IsGlobalUnicast() {
			addrs = append(addrs, prefix.Addr())
		}
	}
	return addrs
}

// Address is the address that a server gives as its own, on a host that may get its addresses late.
type Address struct {
	Bound netip.Addr // the one address that the server listens on; not valid if it listens on all

	mu     sync.Mutex
	addr   netip.Addr
	routed bool
}

// Get returns the same address for as long as the host has it, so that a tunnel which comes up later does not change
// it. There are two exceptions: an address with a route replaces one without, and IPv4 replaces IPv6.
func (h *Address) Get() netip.Addr {
	if h.Bound.IsValid() {
		return h.Bound
	}
	addr, routed := OwnAddress()
	present := globalAddresses()
	h.mu.Lock()
	defer h.mu.Unlock()
	lost := !slices.Contains(present, h.addr) && !addr.IsLoopback()
	gainsRoute := routed && !h.routed
	gainsIPv4 := h.addr.Is6() && addr.Is4() && !addr.IsLoopback()
	if !h.addr.IsValid() || lost || gainsRoute || gainsIPv4 {
		h.addr = addr
		h.routed = routed
	}
	return h.addr
}

// Resolve looks up a host's address, and prefers IPv4.
func Resolve(ctx context.Context, host string) (netip.Addr, error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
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

// ResolveTCP is like net.ResolveTCPAddr, but an unknown port name is not a DNS error, which a server would wait out.
func ResolveTCP(address string) (*net.TCPAddr, error) {
	if _, port, err := net.SplitHostPort(address); err == nil {
		if _, err := net.LookupPort("tcp", port); err != nil {
			return nil, fmt.Errorf("%q is not a port", port)
		}
	}
	return net.ResolveTCPAddr("tcp", address)
}

// CheckInterface checks that an interface exists, if one is named.
func CheckInterface(name string) (err error) {
	if name != "" {
		_, err = multicast.Interface(name)
	}
	return err
}
