// Package reach says from how far away an IP address can be used, so that a peer is not given an address that means
// nothing to it. Start with Usable.
package reach

import "net/netip"

// Scope is the part of the network in which an address names one host. A wider scope has a greater value.
type Scope uint8

// The scopes.
const (
	None   Scope = iota // nobody can connect to it
	Host                // loopback
	Link                // link-local
	Global              // includes private addresses, since there is no way to tell where those are routed
)

// Of returns an address's scope.
func Of(addr netip.Addr) Scope {
	switch {
	case addr.IsGlobalUnicast():
		return Global
	case addr.IsLinkLocalUnicast():
		return Link
	case addr.IsLoopback():
		return Host
	}
	return None
}

// Usable reports whether a peer that came from the given scope can connect to an address.
func Usable(addr netip.AddrPort, from Scope) bool {
	return addr.Port() != 0 && Of(addr.Addr()) >= max(from, Host)
}
