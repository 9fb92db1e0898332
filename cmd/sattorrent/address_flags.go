package main

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"github.com/sattorrent/sattorrent/cmd/internal/hostnet"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/tracker/httpapi"
	"github.com/sattorrent/sattorrent/tracker/origin"
	"github.com/sattorrent/sattorrent/tracker/udpapi"
)

const defaultPort = "6969"

// addressFlags say where a tracker listens, and where sites reach it.
type addressFlags struct{ listen, publicHost, publicURL, seedHost string }

func (f *addressFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.listen, "listen", ":"+defaultPort, "the `HOST:PORT` to serve HTTP and UDP on")
	flags.StringVar(&f.publicHost, "public-host", "",
		"the `name` or address at which sites reach this host (default: its own address)")
	flags.StringVar(&f.publicURL, "public-url", "",
		"the `URL` at which they reach it, where a proxy changes the scheme or the port too")
	flags.StringVar(&f.seedHost, "seed-host", "",
		"the `name` or address at which they reach its seed (default: --public-host, or with --store its own address)")
}

// check checks the form of the flags, since they are written into every .torrent. It looks up no name.
func (f addressFlags) check() error {
	if f.publicURL != "" {
		u, ok := webURL(f.publicURL)
		if !ok || u.RawQuery != "" || u.ForceQuery || u.Fragment != "" {
			return fmt.Errorf("--public-url %q is not a URL such as https://tracker.example", f.publicURL)
		}
	}
	if err := checkHost("--public-host", f.publicHost, "--public-url"); err != nil {
		return err
	}
	return checkHost("--seed-host", f.seedHost, "--seed-port")
}

// checkHost checks a flag that takes a host alone. other names the flag that can take a port.
func checkHost(flag, text, other string) error {
	switch addr, err := netip.ParseAddr(bareHost(text)); {
	case addr.IsUnspecified():
		return fmt.Errorf("%s %s is no address that a site can reach; it may be meant for --listen", flag, addr)
	case err != nil && strings.ContainsAny(bareHost(text), ":/@?#, "):
		return fmt.Errorf("%s takes a name or an address alone, which %q is not; see %s", flag, text, other)
	}
	return nil
}

// listenAddress reads a host, a port or both.
func listenAddress(text string) (*net.TCPAddr, error) {
	address := strings.TrimSpace(text)
	if _, err := strconv.Atoi(address); err == nil || address == "" {
		address = ":" + address
	}
	addr, err := hostnet.ResolveTCP(withPort(address))
	if err != nil && !hostnet.IsLate(err) {
		return nil, usageError{fmt.Errorf("--listen %q is not a HOST:PORT: %w", text, err)}
	}
	return addr, err
}

// awaitSockets opens the tracker's sockets, once the host has the address that they are for.
func (f addressFlags) awaitSockets(ctx context.Context, c *origin.Options) (addr *net.TCPAddr, port uint16, err error) {
	err = await(ctx, c.Log, "the address of --listen", func() (err error) {
		addr, err = listenAddress(f.listen)
		if err != nil {
			return err
		}
		port, err = listen(ctx, c, addr, boundTo(addr))
		if err != nil && !hostnet.IsLate(err) {
			return fmt.Errorf("%w; choose another with --listen", err)
		}
		return err
	})
	return addr, port, err
}

// boundTo returns a listener's one address, which is not valid if it listens on all.
func boundTo(addr *net.TCPAddr) netip.Addr {
	if addr.IP.IsUnspecified() {
		return netip.Addr{}
	}
	return addr.AddrPort().Addr().Unmap()
}

// listen opens one port number for HTTP and UDP. For port 0, it tries until it finds one that is free for both.
func listen(ctx context.Context, c *origin.Options, addr *net.TCPAddr, bound netip.Addr) (port uint16, err error) {
	const maxTries = 10
	for tries := 1; ; tries++ {
		c.Network.Listener, err = httpapi.Listen(ctx, addr)
		if err != nil {
			return 0, err
		}
		port = c.Network.Listener.Addr().(*net.TCPAddr).AddrPort().Port()
		c.Network.UDP, err = udpapi.Listen(bound, port)
		if err == nil || addr.Port != 0 || tries == maxTries {
			return port, err
		}
		c.Network.Listener.Close()
	}
}

// bareHost takes the brackets off an IPv6 address.
func bareHost(text string) string { return strings.Trim(strings.TrimSpace(text), "[]") }

// withPort gives the tracker's port to a host that has none.
func withPort(address string) string {
	if _, err := netip.ParseAddr(bareHost(address)); err == nil || !strings.Contains(address, ":") {
		return net.JoinHostPort(bareHost(address), defaultPort)
	}
	return address
}

// webURL reads an HTTP or HTTPS URL.
func webURL(text string) (u *url.URL, ok bool) {
	u, err := url.Parse(strings.TrimSpace(text))
	return u, err == nil && u.Hostname() != "" && (u.Scheme == "http" || u.Scheme == "https")
}
