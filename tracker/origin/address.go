package origin

import (
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"strconv"
	"time"

	"github.com/sattorrent/sattorrent/tracker/httpapi"
)

// seedAddrInterval is how often Network.SeedAddr is asked whether the seed has moved.
const seedAddrInterval = 500 * time.Millisecond

// listen fills in the listener and the announce URL, where the options have none.
func (s *server) listen() (err error) {
	network := &s.options.Network
	if network.Listener == nil {
		network.Listener, err = httpapi.Listen(s.ctx, &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			return err
		}
	}
	addr, isTCP := network.Listener.Addr().(*net.TCPAddr)
	if !isTCP {
		return fmt.Errorf("the listener at %s is not for TCP", network.Listener.Addr())
	}
	if network.AnnounceURL != nil {
		return nil
	}

	host := addr.IP.String()
	if addr.IP.IsUnspecified() {
		host, err = os.Hostname()
		if err != nil {
			return fmt.Errorf("finding this host's name for the announce URL: %w", err)
		}
	}
	announce := url.URL{Scheme: "http", Host: net.JoinHostPort(host, strconv.Itoa(addr.Port)), Path: "/announce"}
	if network.HTTP.TLS != nil {
		announce.Scheme = "https"
	}
	network.AnnounceURL = announce.String
	return nil
}

func (s *server) announceURL() string { return s.options.Network.AnnounceURL() }

// seedAddr returns the zero address if each peer is to be given the one at which it reached the tracker.
func (s *server) seedAddr() netip.Addr {
	if s.options.Network.SeedAddr == nil {
		return netip.Addr{}
	}
	return s.options.Network.SeedAddr()
}

// followSeedAddr hands out the seed at its new address whenever that changes.
func (s *server) followSeedAddr(last netip.Addr) {
	if s.options.Network.SeedAddr == nil {
		return
	}
	s.every(seedAddrInterval, func() {
		if now := s.seedAddr(); now != last {
			last = now
			s.moveSeed()
		}
	})
}

func (s *server) moveSeed() {
	s.changes.Lock()
	defer s.changes.Unlock()
	for _, e := range s.all() {
		if e.running {
			s.tellTrackerLocked(e)
		}
	}
	s.advertiseSeeds(false)
}
