package multicast

import (
	"fmt"
	"net/netip"
	"strings"
)

// Group is the address and port that a channel's datagrams are sent to. With a Source it is source-specific: the
// datagrams leave from that address, and receivers ask for that sender's datagrams only.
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
		source = ""
		rest = address
	}

	g.AddrPort, err = netip.ParseAddrPort(rest)
	if err != nil || !isGroupAddress(g.AddrPort) {
		const examples = "239.192.77.1:7777 or [ff15::77]:7777"
		return Group{}, fmt.Errorf("%q is not a multicast group with a port, such as %s", text, examples)
	}

	if source == "" {
		if g.needsSource() {
			return Group{}, fmt.Errorf(
				"%s is a source-specific group; put the sender's address before it, as in SOURCE@%s", g.Addr(), g)
		}
		return g, nil
	}
	g.Source, err = netip.ParseAddr(strings.Trim(source, "[]"))
	if err != nil || !canSendTo(g.Source, g.Addr()) {
		return Group{}, fmt.Errorf("%q is not the address of a host that could send to %s", source, g.Addr())
	}
	return g, nil
}

func isGroupAddress(group netip.AddrPort) bool {
	addr := group.Addr()
	return addr.IsMulticast() && !addr.Is4In6() && addr.Zone() == "" && group.Port() != 0
}

// canSendTo reports whether source is a host's address, of the same IP version as the group.
func canSendTo(source, group netip.Addr) bool {
	isHost := !source.IsMulticast() && !source.IsUnspecified() && source.Zone() == ""
	return isHost && source.Is4() == group.Is4()
}

// needsSource reports whether the group is in 232.0.0.0/8 or ff3x::/32 (RFC 4607). Routers carry such a group only for
// receivers that name a source.
func (g Group) needsSource() bool {
	b := g.Addr().AsSlice()
	return b[0] == 232 || b[0] == 0xff && b[1]>>4 == 3 && b[2] == 0 && b[3] == 0
}

// String returns the group in the form that ParseGroup reads.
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
