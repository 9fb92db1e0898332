package access

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// Proxies are the networks that are trusted to name the client whose request they pass on. It is a pflag.Value.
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

// Client returns the address of the client behind a request that came from an address. It reads X-Forwarded-For from
// the right, up to the first hop that is not a trusted proxy. The client could have forged everything to the left of
// that.
func (p Proxies) Client(from netip.Addr, header http.Header) netip.Addr {
	if !p.Trust(from) {
		return from
	}
	forwarded := strings.Join(header.Values("X-Forwarded-For"), ",")
	hops := strings.Split(cmp.Or(forwarded, header.Get("X-Real-Ip")), ",")
	for _, hop := range slices.Backward(hops) {
		addr, err := parseHop(strings.TrimSpace(hop))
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

// parseHop reads an address that may have a port or brackets.
func parseHop(hop string) (netip.Addr, error) {
	if withPort, err := netip.ParseAddrPort(hop); err == nil {
		return withPort.Addr(), nil
	}
	return netip.ParseAddr(strings.Trim(hop, "[]"))
}
