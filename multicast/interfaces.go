package multicast

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// Interface finds a network interface by name. Its error lists those there are.
func Interface(name string) (net.Interface, error) {
	all, err := net.Interfaces()
	if err != nil {
		return net.Interface{}, fmt.Errorf("listing network interfaces: %w", err)
	}
	var names []string
	for _, ifi := range all {
		if ifi.Name == name {
			return ifi, nil
		}
		names = append(names, ifi.Name)
	}
	return net.Interface{}, fmt.Errorf("there is no network interface %q; this host has %s", name, strings.Join(names, ", "))
}

// InterfaceOf finds the interface that an address of this host belongs to.
func InterfaceOf(addr netip.Addr) (net.Interface, error) {
	all, err := net.Interfaces()
	if err != nil {
		return net.Interface{}, fmt.Errorf("listing network interfaces: %w", err)
	}
	for _, ifi := range all {
		addrs, _ := ifi.Addrs() // an interface that has just gone has none
		owns := slices.ContainsFunc(addrs, func(a net.Addr) bool {
			network, ok := a.(*net.IPNet)
			return ok && network.IP.Equal(addr.AsSlice())
		})
		if owns || addr.IsLoopback() && ifi.Flags&net.FlagLoopback != 0 {
			return ifi, nil
		}
	}
	return net.Interface{}, fmt.Errorf("no network interface has the address %s", addr)
}

// listenable returns the named interface, or with no name all that can carry
// multicast: the dish is rarely on the default route. Loopback carries it
// without saying so.
func listenable(name string) ([]net.Interface, error) {
	if name != "" {
		ifi, err := Interface(name)
		return []net.Interface{ifi}, err
	}
	all, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("listing network interfaces: %w", err)
	}
	all = slices.DeleteFunc(all, func(ifi net.Interface) bool {
		return ifi.Flags&net.FlagUp == 0 || ifi.Flags&(net.FlagMulticast|net.FlagLoopback) == 0
	})
	if len(all) == 0 {
		return nil, errors.New("no network interface that can carry multicast is up")
	}
	return all, nil
}
