package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"runtime/debug"
	"slices"

	"github.com/sattorrent/sattorrent/cmd/internal/hostnet"

	originseed "github.com/sattorrent/sattorrent/client/seed"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/cmd/internal/certs"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/tracker/adminapi"
	"github.com/sattorrent/sattorrent/tracker/locate"
	"github.com/sattorrent/sattorrent/tracker/origin"
	"github.com/sattorrent/sattorrent/tracker/udpapi"
)

// seedPeers is how many peers the tracker's seed takes for each torrent, since a whole crowd may need it at once.
const seedPeers = 200

// config checks the flags, and opens the store and the sockets.
func (f trackerFlags) config(
	ctx context.Context, out *output, tooNarrow func(error),
) (c origin.Options, public *publicAddress, earlyBeacons bool, err error) {
	c.Log = out.logger()
	c.Tracker.FreeMemory = debug.FreeOSMemory
	c.API = &origin.API{Proxied: len(f.access.proxies) > 0 || f.address.publicURL != ""}
	beams, err := f.check(&c)
	if err != nil {
		return c, nil, false, usageError{err}
	}
	if err := f.awaitDisks(ctx, c.Log, c.State, c.API.Folders); err != nil {
		return c, nil, false, err
	}
	defer func() {
		if err != nil {
			closeSockets(c)
		}
	}()

	addr, port, err := f.address.awaitSockets(ctx, &c)
	if err != nil {
		return c, nil, false, err
	}
	own := &hostnet.Address{Bound: boundTo(addr)}
	for _, flags := range beams {
		b, err := flags.open(own, c.Log, tooNarrow)
		c.Beams = append(c.Beams, b)
		if err != nil {
			return c, nil, false, err
		}
		// A tracker that was not told where to broadcast says nothing until it has something to say.
		earlyBeacons = earlyBeacons || flags.outlet.Interface != ""
	}
	c.Seed = trackerSeed{originseed.New(f.seedConfig(addr, c.Log))}

	public = &publicAddress{
		flags:  f.address,
		own:    own,
		port:   port,
		secure: c.Network.HTTP.TLS != nil,
		shared: f.store.url != "",
	}
	public.lookUpSeed(ctx, c.Log)
	c.Network.AnnounceURL = public.announceURL
	c.Network.SeedAddr = public.seed
	f.warn(c, public)
	err = await(ctx, c.Log, "the store", func() (err error) {
		c.Tracker.Store, err = f.store.open()
		return err
	})
	return c, public, earlyBeacons, err
}

// check reads the files that the flags name, and fills in what needs no socket.
func (f trackerFlags) check(c *origin.Options) (beams []beamFlags, err error) {
	err = f.address.check()
	if err != nil {
		return nil, err
	}
	beams, err = f.beams.resolve(f.beam)
	if err != nil {
		return nil, err
	}

	c.API.Folders = f.allow
	if f.dir != "" {
		c.API.Folders = append([]string{f.dir}, f.allow...)
	}
	if f.openBeam {
		if len(beams) == 0 || f.openQuota == 0 {
			return nil, errors.New("--open-beam needs a broadcast and an --open-quota")
		}
		c.OpenBeam.Quota = f.openQuota
		c.OpenBeam.Dishes = api.MaxThreshold
		for _, b := range beams {
			c.OpenBeam.Dishes = min(c.OpenBeam.Dishes, cmp.Or(int(b.threshold), b.Threshold))
		}
	}

	c.State, err = f.store.dir()
	if err != nil {
		return nil, err
	}
	if err := f.access.apply(c); err != nil {
		return nil, err
	}
	c.Tracker.Locator, err = locate.Open(f.locations, f.asnDatabase)
	if err != nil {
		return nil, err
	}
	if err := hostnet.CheckInterface(f.beam.outlet.Interface); err != nil && !hostnet.IsLate(err) {
		return nil, err
	}
	return beams, nil
}

// seedConfig puts the seed on the tracker's address, and by default on the port above the tracker's.
func (f trackerFlags) seedConfig(tracker *net.TCPAddr, log *slog.Logger) swarm.Config {
	c := swarm.Config{
		Port:        int(f.seedPort),
		DHT:         !f.noDHT,
		MaxPeers:    seedPeers,
		UploadLimit: f.uploadLimit,
		Log:         log,
	}
	if f.seedPort == 0 && tracker.Port != 0 {
		c.Port = int(uint16(tracker.Port + 1)) // above the last port, any will do
	}
	if bound := boundTo(tracker); bound.IsValid() {
		c.Host = bound.String()
	}
	return c
}

// warn names the settings that are valid, but will keep sites or stations away.
func (f trackerFlags) warn(c origin.Options, public *publicAddress) {
	if public.fallsBackToLoopback() {
		c.Log.Info("this host has no address but loopback, so torrents name that until it gets one")
	}

	// Behind a proxy, sites see the proxy's certificate instead.
	sitesSeeCertificate := c.Network.HTTP.TLS != nil && f.address.publicURL == ""
	if host := public.host(); sitesSeeCertificate && !certs.Covers(c.Network.HTTP.TLS, host) {
		c.Log.Warn("the certificate is not for the host that torrents will name, so sites will refuse it; "+
			"give its name as --public-host", "host", host)
	}

	needsStation := slices.ContainsFunc(c.Beams, func(b origin.Beam) bool { return b.Station })
	if needsStation && c.API.Tokens == (adminapi.Tokens{}) {
		c.Log.Warn("with no --station-token or --token, only a station on this host can connect")
	}
	if c.API.Proxied && c.API.Tokens.Operator == "" {
		c.Log.Info("behind a proxy and with no --token, the dashboard shows no sites, " +
			"and the API answers only commands on this host that can read the state folder")
	}
}

// closeSockets closes what was opened for an origin that will not be started.
func closeSockets(c origin.Options) {
	for _, b := range c.Beams {
		if b.Sender != nil {
			b.Sender.Close()
		}
	}
	udpapi.Close(c.Network.UDP)
	if c.Network.Listener != nil {
		c.Network.Listener.Close()
	}
}

// trackerSeed is a seed that names its flag when its port is taken.
type trackerSeed struct{ *originseed.Seed }

func (s trackerSeed) Listen() (port uint16, peerID [20]byte, err error) {
	port, peerID, err = s.Seed.Listen()
	if err != nil {
		err = fmt.Errorf("%w; choose another port with --seed-port", err)
	}
	return port, peerID, err
}
