package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	originseed "github.com/sattorrent/sattorrent/client/seed"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/cmd/internal/certs"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/originhooks"
	"github.com/sattorrent/sattorrent/internal/phase"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/tracker/adminapi"
	"github.com/sattorrent/sattorrent/tracker/locate"
	"github.com/sattorrent/sattorrent/tracker/origin"
	"github.com/sattorrent/sattorrent/tracker/udpapi"
)

// seedPeers is how many peers the tracker's seed takes for each torrent, since a whole crowd may need it at once.
const seedPeers = 200

type trackerFlags struct {
	address                addressFlags
	dir                    string
	locations, asnDatabase string
	store                  storeFlags
	access                 accessFlags
	publish, allow         []string
	seedPort               uint16
	uploadLimit            units.Rate
	noDHT, openBeam        bool
	openQuota              units.Size
	beam                   beamFlags
	beams                  beamList
}

func trackerCommand(out *output) *cobra.Command {
	f := trackerFlags{beam: defaultBeam(), openQuota: 10 << 30}
	cmd := &cobra.Command{
		Use:   "tracker",
		Short: "Track any torrent; seed and broadcast the published ones",
		Example: "  sattorrent tracker --publish film.mkv --iface eth0 --rate 100mbit\n" +
			"  sattorrent tracker --dir /srv/films --iface sat0 --carousel --expect-loss 10%\n" +
			"  sattorrent tracker --config two-beams.toml",
		Args: takesNone("its commands are backup and restore, and --publish names what to publish"),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return stopped(f.run(cmd.Context(), out))
		},
	}
	flags := cmd.Flags()
	f.address.register(flags)
	f.store.register(flags)
	f.access.register(flags)
	flags.StringArrayVar(&f.publish, "publish", nil, "a file, a folder or a .torrent to publish for this run (repeatable `path`)")
	flags.StringVar(&f.dir, "dir", "", "the `folder` that holds the data to publish; the API may read under it")
	flags.StringArrayVar(&f.allow, "allow", nil, "another `folder` that the API may read under (repeatable)")
	flags.BoolVar(&f.openBeam, "open-beam", false, "fetch and broadcast any torrent that enough dishes want")
	flags.Var(&f.openQuota, "open-quota", "the disk that those may take")
	flags.Uint16Var(&f.seedPort, "seed-port", 0, "the `port` on which published data is seeded (default: one above the tracker's)")
	flags.BoolVar(&f.noDHT, "no-dht", false, "do not offer the seed on the DHT")
	flags.StringVar(&f.locations, "locations", "", "a `file` of address ranges and their places, for footprints and for handing out near peers first")
	flags.StringVar(&f.asnDatabase, "asn-db", "", "a MaxMind-format `file` of autonomous systems, to the same end")
	flags.Var(&f.uploadLimit, "upload-limit", uploadLimitUsage)
	flags.Var(&f.beams, "beam", "one of several beams; its keys are the broadcast's flags, which give the defaults (repeatable)")
	f.beam.register(flags)
	cmd.AddCommand(backupCommand(out), restoreCommand(out))
	return cmd
}

// run serves until ctx ends. A beam's frames cannot change their size, so the tracker starts
// over if an interface comes late and is too narrow for them.
func (f trackerFlags) run(ctx context.Context, out *output) error {
	for {
		attempt, end := context.WithCancelCause(ctx)
		err := f.serve(attempt, out, end)
		end(nil)
		cause := context.Cause(attempt)
		if stopped(err) != nil || ctx.Err() != nil || !errors.As(cause, new(narrowError)) {
			return err
		}
		out.logger().Warn("starting again, with smaller frames", "cause", cause)
	}
}

func (f trackerFlags) serve(ctx context.Context, out *output, tooNarrow func(error)) error {
	c, public, earlyBeacons, err := f.config(ctx, out, tooNarrow)
	if err != nil {
		return err
	}
	var url string
	var written []publishedFile
	startup := func(starting originhooks.Publisher) (err error) {
		url = public.announceURL()
		written, err = f.publishAll(ctx, out, starting, c, url)
		if err == nil && slices.ContainsFunc(c.Beams, func(b origin.Beam) bool { return !b.Station }) {
			raisePriority()
		}
		return err
	}
	hooks := originhooks.Hooks{Startup: startup, Explain: addFlagAdvice, EarlyBeacons: earlyBeacons}
	o, err := origin.Start(originhooks.With(ctx, hooks), c)
	if err != nil {
		return err
	}

	out.emit(readyEvent{"ready", url, dashboardURL(c)})
	for {
		select {
		case <-o.Done():
			return o.Close()
		case <-time.After(lateInterval):
		}
		if now := o.AnnounceURL(); now != url {
			url = now
			nameTracker(written, url, c.Log)
			out.emit(readyEvent{"ready", url, dashboardURL(c)})
		}
		public.lookUpSeed(ctx, c.Log)
	}
}

// publishAll publishes the paths in --publish for this run, and returns the .torrent files that it wrote for them.
func (f trackerFlags) publishAll(
	ctx context.Context, out *output, o originhooks.Publisher, c origin.Options, url string,
) (written []publishedFile, err error) {
	published := map[torrentfile.Hash]bool{}
	for _, path := range f.publish {
		t, file, dir, err := f.torrentFor(ctx, c.Log, o, path, url)
		if err != nil {
			return nil, err
		}
		if published[t.InfoHash] {
			continue
		}
		published[t.InfoHash] = true
		err = o.PublishForNow(t, dir)
		if errors.Is(err, api.ErrInvalid) {
			return nil, usageError{fmt.Errorf("publishing %s: %w", path, err)}
		}
		if err != nil {
			return nil, err
		}

		event := publication(t, file, url, len(c.Beams) > 0, dir == "")
		event.NeedsPasskey = c.Tracker.Private
		out.emit(event)
		if !torrentfile.IsTorrent(path) {
			written = append(written, publishedFile{file, t.InfoHash})
		}
	}
	return written, nil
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

// config checks the flags, and opens the store and the sockets.
func (f trackerFlags) config(
	ctx context.Context, out *output, tooNarrow func(error),
) (c origin.Options, public *publicAddress, earlyBeacons bool, err error) {
	c.Log = out.logger()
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
	bound := boundTo(addr)
	own := &hostAddress{bound: bound}
	for _, flags := range beams {
		b, err := flags.open(own, c.Log, tooNarrow)
		c.Beams = append(c.Beams, b)
		if err != nil {
			return c, nil, false, err
		}
		// A tracker that was not told where to broadcast says nothing until it has something to say.
		earlyBeacons = earlyBeacons || flags.outlet.Interface != ""
	}
	peer := swarm.Config{
		Port:        int(f.seedPort),
		DHT:         !f.noDHT,
		MaxPeers:    seedPeers,
		UploadLimit: f.uploadLimit,
		Log:         c.Log,
	}
	if f.seedPort == 0 && addr.Port != 0 {
		peer.Port = int(port + 1)
	}
	if bound.IsValid() {
		peer.Host = bound.String()
	}
	c.Seed = trackerSeed{originseed.New(peer)}
	public = &publicAddress{flags: f.address, own: own, port: port, secure: c.Network.HTTP.TLS != nil, shared: f.store.url != ""}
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

// warn names the settings that are sound, but will keep sites or stations away.
func (f trackerFlags) warn(c origin.Options, public *publicAddress) {
	if public.isStopgap() {
		c.Log.Info("this host has no address but loopback, so torrents name that until it gets one")
	}
	// Behind a proxy, sites see its certificate.
	if host := public.host(); c.Network.HTTP.TLS != nil && f.address.publicURL == "" && !certs.Covers(c.Network.HTTP.TLS, host) {
		c.Log.Warn("the certificate is not for the host that torrents will name, so sites will refuse it; give its name as --public-host", "host", host)
	}
	if c.API.Tokens == (adminapi.Tokens{}) && slices.ContainsFunc(c.Beams, func(b origin.Beam) bool { return b.Station }) {
		c.Log.Warn("with no --station-token or --token, only a station on this host can connect")
	}
	if c.API.Proxied && c.API.Tokens.Operator == "" {
		c.Log.Info("behind a proxy and with no --token, the dashboard shows no sites, " +
			"and the API answers only commands on this host that can read the state folder")
	}
}

// dashboardURL prefers the address at which the dashboard shows all.
func dashboardURL(c origin.Options) string {
	if addr := c.Network.Listener.Addr().(*net.TCPAddr); c.API.Tokens.Operator == "" && addr.IP.IsUnspecified() && c.Network.HTTP.TLS == nil {
		return fmt.Sprintf("http://localhost:%d/", addr.Port)
	}
	return strings.TrimSuffix(c.Network.AnnounceURL(), "announce")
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
	var errs [4]error
	if err := checkInterface(f.beam.outlet.Interface); !isLate(err) {
		errs[3] = err
	}
	c.State, errs[0] = f.store.dir()
	errs[1] = f.access.apply(c)
	c.Tracker.Locator, errs[2] = locate.Open(f.locations, f.asnDatabase)
	return beams, cmp.Or(errs[:]...)
}

// torrentFor reads or writes the .torrent for a published path, and says where its data is, if it is here.
func (f trackerFlags) torrentFor(
	ctx context.Context, log *slog.Logger, o originhooks.Publisher, path, announceURL string,
) (t *torrentfile.Torrent, file, dir string, err error) {
	reading := phase.Start(ctx, log.With("path", path), "reading what is to be published", 0)
	defer reading.End()
	if torrentfile.IsTorrentFile(path) && torrentfile.IsTorrentFile(filepath.Join(f.dir, path)) {
		t, err = torrentfile.Load(path)
		if err != nil {
			return nil, "", "", usageError{err}
		}
		if f.dir != "" || torrentfile.Holds(".", t) {
			dir, err = filepath.Abs(f.dir)
		}
		return t, path, dir, err
	}
	if _, err := os.Lstat(path); err != nil && !filepath.IsAbs(path) {
		path = filepath.Join(f.dir, path)
	}
	path, err = filepath.Abs(path)
	if err != nil {
		return nil, "", "", err
	}
	options := o.OptionsFor(path)
	options.Trackers = []string{announceURL}
	options.Progress = reading.Set
	file, err = f.placeForTorrent(path)
	if err != nil {
		return nil, "", "", err
	}
	t, file, err = writeTorrent(ctx, path, file, options)
	return t, file, filepath.Dir(path), err
}

// besidePublished returns a place for the .torrent of a folder that we are in, where it would become part of
// that folder.
func besidePublished(path string) string {
	if here, _ := os.Getwd(); filepath.IsAbs(path) && strings.HasPrefix(here+string(filepath.Separator), path+string(filepath.Separator)) {
		return path + ".torrent"
	}
	return ""
}

type readyEvent struct {
	Event     string `json:"event"`
	URL       string `json:"url"`
	Dashboard string `json:"dashboard"`
}

func (e readyEvent) String() string {
	return "tracking at " + e.URL + "; the dashboard is at " + e.Dashboard
}
