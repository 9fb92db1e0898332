package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/hostnet"
)

// publicAddress is where sites reach a tracker and its seed. Both may become known only after it has started.
type publicAddress struct {
	flags  addressFlags
	own    *hostnet.Address
	port   uint16
	secure bool
	shared bool // several trackers share the store, so the public host is a load balancer and not this host

	resolved atomic.Pointer[netip.Addr] // the address of the seed's name, once DNS has answered
	asked    time.Time                  // when lookUpSeed last asked DNS
}

// host returns the name or the address that torrents give for the tracker.
func (p *publicAddress) host() string {
	if host := bareHost(p.flags.publicHost); host != "" {
		return host
	}
	return p.own.Get().String()
}

func (p *publicAddress) announceURL() string {
	if p.flags.publicURL != "" {
		base := strings.TrimRight(strings.TrimSpace(p.flags.publicURL), "/")
		return strings.TrimSuffix(base, "/announce") + "/announce"
	}
	scheme := "http://"
	if p.secure {
		scheme = "https://"
	}
	return scheme + net.JoinHostPort(p.host(), fmt.Sprint(p.port)) + "/announce"
}

// fallsBackToLoopback reports whether torrents name loopback only because the host has no other address.
func (p *publicAddress) fallsBackToLoopback() bool {
	chosenByFlag := p.flags.publicURL != "" || p.flags.publicHost != "" || p.own.Bound.IsValid()
	return !chosenByFlag && p.own.Get().IsLoopback()
}

// seed returns the seed's address. The zero address means that each peer is given the one at which it reached the
// tracker.
func (p *publicAddress) seed() netip.Addr {
	if addr := p.resolved.Load(); addr != nil {
		return *addr
	}
	if p.shared {
		return p.own.Get()
	}
	return netip.Addr{}
}

// lookUpSeed asks DNS for the seed's address, if it has a name that is not known yet. It logs the first failure.
// Only one goroutine may call it.
func (p *publicAddress) lookUpSeed(ctx context.Context, log *slog.Logger) {
	name := bareHost(p.flags.seedHost)
	if name == "" && !p.shared {
		name = bareHost(p.flags.publicHost)
	}
	if name == "" || p.resolved.Load() != nil || time.Since(p.asked) < lookupInterval {
		return
	}
	first := p.asked.IsZero()
	addr, err := hostnet.Resolve(ctx, name)
	p.asked = time.Now()
	switch {
	case err == nil:
		p.resolved.Store(&addr)
	case first && ctx.Err() == nil:
		log.Warn("waiting for DNS to know the seed's name; meanwhile peers are given this host's address", "error", err)
	}
}
