package access

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// Proxies are the networks whose word on a client's address is taken. It is a pflag.Value.
type Proxies []netip.Prefix

// Set adds addresses or networks, with commas or spaces between them.
func (p *Proxies) Set(text string) error {
	for word := range strings.FieldsSeq(strings.ReplaceAll(text, ",", " ")) {
		network, err := netip.ParsePrefix(word)
		if addr, failure := netip.ParseAddr(word); failure == nil {
			network, err = addr.Unmap().Prefix(addr.Unmap().BitLen())
		}
		if err != nil {
			return fmt.Errorf("%q is not an address, or a network such as 10.0.0.0/24", word)
		}
		*p = append(*p, network.Masked())
	}
	return nil
}

func (*Proxies) String() string { return "" }

// Type says that the flag may be repeated.
func (*Proxies) Type() string { return "stringArray" }

// Trust reports whether an address is a proxy's.
func (p Proxies) Trust(addr netip.Addr) bool {
	return slices.ContainsFunc(p, func(network netip.Prefix) bool { return network.Contains(addr) })
}

// Client returns whom a request from an address is for. X-Forwarded-For is read from the
// right, up to the first hop that is not a proxy: the client wrote all before that.
func (p Proxies) Client(from netip.Addr, header http.Header) netip.Addr {
	if !p.Trust(from) {
		return from
	}
	hops := strings.Split(cmp.Or(strings.Join(header.Values("X-Forwarded-For"), ","), header.Get("X-Real-Ip")), ",")
	for _, hop := range slices.Backward(hops) {
		hop = strings.TrimSpace(hop)
		addr, err := netip.ParseAddr(strings.Trim(hop, "[]"))
		if withPort, failure := netip.ParseAddrPort(hop); failure == nil {
			addr = withPort.Addr()
			err = nil
		}
		if err != nil {
			break
		}
		from = addr.Unmap().WithZone("")
		if !p.Trust(from) {
			break
		}
	}
	return from
}
