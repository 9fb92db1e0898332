package multicast

import (
	"fmt"
	"net/netip"
	"strings"
)

// Group is where a channel's datagrams go. With a Source it is source-specific:
// they leave from that address, and a receiver asks for no other sender's.
type Group struct {
	netip.AddrPort
	Source netip.Addr
}

// ParseGroup reads ADDR:PORT or SOURCE@ADDR:PORT, in IPv4 or IPv6.
func ParseGroup(text string) (g Group, err error) {
	// Players write a group as udp://@ADDR:PORT.
	address := strings.TrimPrefix(strings.TrimSpace(text), "udp://")
	source, rest, found := strings.Cut(address, "@")
	if !found {
		source, rest = "", address
	}
	g.AddrPort, err = netip.ParseAddrPort(rest)
	if err != nil || !g.Addr().IsMulticast() || g.Addr().Is4In6() || g.Addr().Zone() != "" || g.Port() == 0 {
		return Group{}, fmt.Errorf("%q is not a multicast group with a port, such as 239.192.77.1:7777 or [ff15::77]:7777", text)
	}
	if source == "" {
		if g.needsSource() {
			return Group{}, fmt.Errorf("%s is a source-specific group; put the sender's address before it, as in SOURCE@%s", g.Addr(), g)
		}
		return g, nil
	}
	g.Source, err = netip.ParseAddr(strings.Trim(source, "[]"))
	if err != nil || g.Source.Is4() != g.Addr().Is4() || g.Source.IsMulticast() || g.Source.IsUnspecified() || g.Source.Zone() != "" {
		return Group{}, fmt.Errorf("%q is not the address of a host that could send to %s", source, g.Addr())
	}
	return g, nil
}

// needsSource reports whether the group is in a range of RFC 4607, which routers
// carry only for receivers that name a source.
func (g Group) needsSource() bool {
	b := g.Addr().AsSlice()
	return b[0] == 232 || b[0] == 0xff && b[1]>>4 == 3 && b[2] == 0 && b[3] == 0
}

// String returns what ParseGroup reads.
func (g Group) String() string {
	if g.Source.IsValid() {
		return g.Source.String() + "@" + g.AddrPort.String()
	}
	return g.AddrPort.String()
}

// Set implements pflag.Value.
func (g *Group) Set(text string) (err error) {
	*g, err = ParseGroup(text)
	return err
}

// Type implements pflag.Value.
func (*Group) Type() string { return "group" }

// ExtraHeader returns how many bytes longer the group's IP header is than IPv4's.
func (g Group) ExtraHeader() int {
	if g.Addr().Is6() {
		return 20
	}
	return 0
}

func (g Group) network() string {
	if g.Addr().Is6() {
		return "udp6"
	}
	return "udp4"
}
