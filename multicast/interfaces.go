package multicast

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
)

// ErrAbsent matches the errors that tell of an interface or an address which this host lacks, but may yet get.
var ErrAbsent = errors.New("this host lacks the interface or the address")

// absentError is an ErrAbsent in its own words.
type absentError struct{ error }

func (absentError) Is(target error) bool { return target == ErrAbsent }

// couldBeInterface reports whether an interface could ever have a name. An address is a slip for one.
func couldBeInterface(name string) bool {
	if _, err := netip.ParseAddr(name); err == nil {
		return false
	}
	const maxLinuxName = 15
	return runtime.GOOS != "linux" || len(name) <= maxLinuxName && !strings.ContainsAny(name, "/: \t\n")
}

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
	err = fmt.Errorf("there is no network interface %q; this host has %s", name, strings.Join(names, ", "))
	if couldBeInterface(name) {
		err = absentError{err}
	}
	return net.Interface{}, err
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
	return net.Interface{}, absentError{fmt.Errorf("no network interface has the address %s", addr)}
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
		return nil, absentError{errors.New("no network interface that can carry multicast is up")}
	}
	return all, nil
}
