package roster

import (
	"net/netip"

	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/internal/reach"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// addresses decides which members are listed with their addresses. The others are still listed with their pieces.
type addresses struct {
	// holders gives the one member that each address is listed for. A peer that has crashed and come back is two
	// members with one address.
	holders map[netip.AddrPort]*Member
	scopes  [reach.Global + 1]int // how many members have an address of each scope
}

// claim makes a member the holder of its address.
func (a *addresses) claim(m *Member) {
	if addr := m.entry.Addr; addr.IsValid() {
		a.scopes[reach.Of(addr.Addr())]++
		a.holders[addr] = m
	}
}

// release undoes claim.
func (a *addresses) release(m *Member) {
	addr := m.entry.Addr
	if addr.IsValid() {
		a.scopes[reach.Of(addr.Addr())]--
	}
	if a.holders[addr] == m {
		delete(a.holders, addr)
	}
}

// audience returns the scope of the member that is farthest away. Every member hears the same frames, so a listed
// address must be usable from that far.
func (a *addresses) audience() reach.Scope {
	scope := reach.Global
	for scope > reach.Host && a.scopes[scope] == 0 {
		scope--
	}
	return scope
}

// filter removes the address and the place from a member's entry if another member holds the address, or if some
// listener could not use it.
func (a *addresses) filter(m *Member, e wire.Entry) wire.Entry {
	if !e.Addr.IsValid() {
		return e
	}
	if a.holders[e.Addr] == nil { // the later member at this address has left
		a.holders[e.Addr] = m
	}
	if a.holders[e.Addr] != m || !reach.Usable(e.Addr, a.audience()) {
		e.Addr = netip.AddrPort{}
		e.Place = place.Place{}
	}
	return e
}
