package httpclient

import (
	"context"
	"net"
	"net/netip"
	"time"
)

const (
	// The addresses of one host share dialTime, but each gets at least leastDialTime.
	dialTime      = 15 * time.Second
	leastDialTime = 2 * time.Second
)

// hostKey is the key under which a context carries the addresses of a host name.
type hostKey string

// WithAddresses returns a context under which Dial uses only the given addresses for a host name.
func WithAddresses(ctx context.Context, host string, addrs []netip.Addr) context.Context {
	return context.WithValue(ctx, hostKey(host), addrs)
}

// Dial tries in turn the addresses that the context has for a name. If it has none, the name is looked up.
func Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	host, port, _ := net.SplitHostPort(address)
	addrs, _ := ctx.Value(hostKey(host)).([]netip.Addr)
	if len(addrs) == 0 {
		return new(net.Dialer).DialContext(ctx, network, address)
	}
	dialer := net.Dialer{Timeout: max(dialTime/time.Duration(len(addrs)), leastDialTime)}
	for _, addr := range addrs {
		conn, err = dialer.DialContext(ctx, network, net.JoinHostPort(addr.String(), port))
		if err == nil {
			break
		}
	}
	return conn, err
}
