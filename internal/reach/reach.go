// Package reach says from how far away an address can be used. It imports no other package of the project.
package reach

import "net/netip"

// Scope is where an address means one host. A wider one is greater.
type Scope uint8

// The scopes.
const (
	None   Scope = iota // nobody can connect to it
	Host                // loopback
	Link                // link-local
	Global              // private addresses too, since nothing tells where those are routed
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
