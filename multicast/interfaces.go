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

// ErrAbsent matches errors about an interface or an address that this host does not have now. It may appear later, so a
// retry can succeed.
var ErrAbsent = errors.New("this host lacks the interface or the address")

// absentError matches ErrAbsent, and keeps the message of the error that it wraps.
type absentError struct{ error }

func (absentError) Is(target error) bool { return target == ErrAbsent }

// couldBeInterface reports whether name is a possible name for an interface. An IP address is not: the user has given
// it by mistake.
func couldBeInterface(name string) bool {
	if _, err := netip.ParseAddr(name); err == nil {
		return false
	}
	const maxLinuxName = 15
	validOnLinux := len(name) <= maxLinuxName && !strings.ContainsAny(name, "/: \t\n")
	return validOnLinux || runtime.GOOS != "linux"
}

// Interface finds a network interface by name. If there is none, the error lists the host's interfaces.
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
		addrs, _ := ifi.Addrs() // an interface that has just been removed has no addresses
		owns := slices.ContainsFunc(addrs, func(a net.Addr) bool {
			network, ok := a.(*net.IPNet)
			return ok && network.IP.Equal(addr.AsSlice())
		})
		bothLoopback := addr.IsLoopback() && ifi.Flags&net.FlagLoopback != 0
		if owns || bothLoopback {
			return ifi, nil
		}
	}
	return net.Interface{}, absentError{fmt.Errorf("no network interface has the address %s", addr)}
}

// interfacesToJoin returns the named interface. With no name it returns every interface that can carry multicast,
// because the dish is rarely on the default route. Loopback can carry it, though it lacks the multicast flag.
func interfacesToJoin(name string) ([]net.Interface, error) {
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
