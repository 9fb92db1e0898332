package main

import (
	"errors"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/cmd/internal/certs"
	"github.com/sattorrent/sattorrent/tracker"
	"github.com/sattorrent/sattorrent/tracker/access"
	"github.com/sattorrent/sattorrent/tracker/adminapi"
	"github.com/sattorrent/sattorrent/tracker/httpapi"
	"github.com/sattorrent/sattorrent/tracker/origin"
)

// accessFlags say who may use the tracker, and how much.
type accessFlags struct {
	cert, certKey, allowList string
	tokens                   adminapi.Tokens
	proxies                  access.Proxies
	private, noLimits        bool
	interval                 time.Duration
	limits                   tracker.Limits
	server                   httpapi.Server
}

func (f *accessFlags) register(flags *pflag.FlagSet) {
	l := tracker.DefaultLimits()
	flags.StringVar(&f.cert, "tls-cert", "",
		"serve HTTPS with the certificate in this PEM `file`, which is read again when it changes")
	flags.StringVar(&f.certKey, "tls-key", "", "the PEM `file` with its key")
	flags.StringVar(&f.tokens.Operator, "token", "",
		"the `secret` that the API asks for (default: none, and it answers this host alone)")
	flags.StringVar(&f.tokens.Station, "station-token", "",
		"the `secret` that stations give as their --token, which can publish nothing (default: --token)")
	flags.StringVar(&f.allowList, "allow-list", "", "track only what is published or in this `path`: "+
		"a file of info hashes, a .torrent or a folder of them, read again when it changes")
	flags.BoolVar(&f.private, "private", false, "track only for sites that have a passkey; see 'sattorrent passkey'")
	flags.Var(&f.proxies, "trusted-proxy",
		"an address or `network` whose X-Forwarded-For or PROXY header is believed (repeatable)")
	flags.DurationVar(&f.interval, "interval", tracker.DefaultInterval,
		"how often peers announce; one that misses two is forgotten")
	flags.IntVar(&f.limits.Peers, "max-peers", l.Peers, "the most peers in all")
	flags.IntVar(&f.limits.Swarms, "max-torrents", l.Swarms, "the most swarms")
	flags.IntVar(&f.server.Connections, "max-connections", 20_000,
		"the most HTTP connections; each dish that is downloading keeps one")
	flags.IntVar(&f.limits.AddressRate, "address-rate", l.AddressRate,
		"the most requests a second from one address or IPv6 /64")
	flags.IntVar(&f.limits.AddressPeers, "address-peers", l.AddressPeers, "the most peers at one")
	flags.IntVar(&f.limits.AddressDishes, "address-dishes", l.AddressDishes,
		"the most dishes at one that count towards a threshold")
	flags.IntVar(&f.server.AddressConnections, "address-connections", 2000, "the most HTTP connections from one")
	flags.BoolVar(&f.noLimits, "no-limits", false, "lift the limits for each address, for load tests")
}

func (f accessFlags) check() error {
	if f.interval < 5*time.Second || f.interval > 24*time.Hour {
		return errors.New("--interval is from 5s to 24h")
	}
	l := f.limits
	leastInAll := min(l.Peers, l.Swarms, f.server.Connections)
	leastForOne := min(l.AddressRate, l.AddressPeers, l.AddressDishes, f.server.AddressConnections)
	mostForOne := max(l.AddressRate, l.AddressPeers, f.server.AddressConnections)
	if leastInAll < 0 || leastForOne < 0 || mostForOne > 1e9 {
		return errors.New("each --max-… and --address-… is from 1 to 1000000000, or 0 for no limit")
	}
	if err := checkToken("--token", f.tokens.Operator); err != nil {
		return err
	}
	return checkToken("--station-token", f.tokens.Station)
}

// apply checks the flags, reads the files that they name, and fills in their part of the options.
func (f accessFlags) apply(c *origin.Options) (err error) {
	if err := f.check(); err != nil {
		return err
	}
	if f.noLimits {
		f.limits.AddressRate = 0
		f.limits.AddressPeers = 0
		f.limits.AddressDishes = 0
		f.server.AddressConnections = 0
	}

	c.Tracker.Interval = f.interval
	c.Tracker.Limits = f.limits
	c.Tracker.Private = f.private
	c.Network.HTTP = f.server
	c.Network.Proxies = f.proxies
	c.API.Tokens = adminapi.Tokens{
		Operator: strings.TrimSpace(f.tokens.Operator),
		Station:  strings.TrimSpace(f.tokens.Station),
	}
	if f.allowList != "" {
		c.Tracker.Allowed, c.WatchAllowed, err = access.Watch(f.allowList, c.Log)
		if err != nil {
			return err
		}
	}
	c.Network.HTTP.TLS, err = certs.Server(f.cert, f.certKey, c.Log)
	return err
}
