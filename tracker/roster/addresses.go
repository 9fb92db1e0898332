package roster

import (
	"net/netip"

	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/internal/reach"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// addresses decides which members are listed with their addresses. The others are still listed with their pieces.
type addresses struct {
	// holders has the one member that each address is listed for. A peer that has crashed and come back is two.
	holders map[netip.AddrPort]*Member
	scopes  [reach.Global + 1]int // how many members have an address of each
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

// audience returns the scope of the member that is farthest away. All of them hear the same frames.
func (a *addresses) audience() reach.Scope {
	scope := reach.Global
	for scope > reach.Host && a.scopes[scope] == 0 {
		scope--
	}
	return scope
}

// screen takes the address out of a member's entry if it is another's, or if some listener could not use it.
func (a *addresses) screen(m *Member, e wire.Entry) wire.Entry {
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
