package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/chans"
)

// lookupInterval is how often a name that DNS did not know is asked for again.
const lookupInterval = 2 * time.Second

// resolvePeers returns the addresses of the flags --peer, and those flags whose hosts were not found.
func resolvePeers(ctx context.Context, names []string) (addrs []netip.AddrPort, unknown []string) {
	for _, name := range names {
		found := swarm.Resolve(ctx, []string{name})
		if len(found) == 0 {
			unknown = append(unknown, name)
		}
		addrs = append(addrs, found...)
	}
	return addrs, unknown
}

// checkPeer refuses a --peer that no answer from DNS could make usable.
func checkPeer(name string) error {
	host, service, _ := net.SplitHostPort(strings.TrimSpace(name))
	if port, err := net.LookupPort("tcp", service); err != nil || port == 0 || host == "" {
		return fmt.Errorf("--peer %q is not a HOST:PORT", name)
	}
	return nil
}

// awaitPeers passes on the addresses of peers as DNS comes to know them.
func awaitPeers(ctx context.Context, log *slog.Logger, names []string, found func([]netip.AddrPort)) {
	if len(names) > 0 {
		log.Warn("waiting for DNS to know a --peer, and going on meanwhile", "peers", names)
	}
	for len(names) > 0 {
		if _, ok := chans.Receive(ctx, time.After(lookupInterval)); !ok {
			return
		}
		var addrs []netip.AddrPort
		addrs, names = resolvePeers(ctx, names)
		if len(addrs) > 0 {
			found(addrs)
		}
	}
}
