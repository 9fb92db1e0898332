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

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/cmd/internal/certs"
	"github.com/sattorrent/sattorrent/cmd/internal/origin"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/phase"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/tracker/adminapi"
	"github.com/sattorrent/sattorrent/tracker/locate"
)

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

func (f trackerFlags) serve(ctx context.Context, out *output, tooNarrow func(error)) (err error) {
	c, public, err := f.config(ctx, out, tooNarrow)
	if err != nil {
		return err
	}
	seed := public.seed()
	o, err := origin.Start(ctx, c)
	if err != nil {
		return err
	}
	defer func() {
		if failure := o.Close(); failure != nil {
			err = failure
		}
	}()
	url := c.AnnounceURL()
	var written []publishedFile
	published := map[torrentfile.Hash]bool{}
	for _, path := range f.publish {
		t, file, dir, err := f.torrentFor(ctx, c.Log, o, path, url)
		if err != nil {
			return err
		}
		if published[t.InfoHash] {
			continue
		}
		published[t.InfoHash] = true
		if err := o.PublishForNow(t, dir); errors.Is(err, api.ErrInvalid) {
			return usageError{fmt.Errorf("publishing %s: %w", path, err)}
		} else if err != nil {
			return err
		}
		event := publication(t, file, url, len(c.Beams) > 0, dir == "")
		event.NeedsPasskey = c.Tracker.Private
		out.emit(event)
		if !torrentfile.IsTorrent(path) {
			written = append(written, publishedFile{file, t.InfoHash})
		}
	}
	if slices.ContainsFunc(c.Beams, func(b origin.Beam) bool { return !b.Remote }) {
		raisePriority()
	}
	o.Ready()
	out.emit(readyEvent{"ready", url, dashboardURL(c)})
	for {
		select {
		case <-o.Done():
			return nil
		case <-time.After(lateInterval):
		}
		if now := c.AnnounceURL(); now != url {
			url = now
			nameTracker(written, url, c.Log)
			out.emit(readyEvent{"ready", url, dashboardURL(c)})
		}
		public.lookUpSeed(ctx, c.Log)
		if now := public.seed(); now != seed {
			seed = now
			o.MoveSeed()
		}
	}
}

// config checks the flags, and opens the store and the sockets.
func (f trackerFlags) config(
	ctx context.Context, out *output, tooNarrow func(error),
) (c origin.Config, public *publicAddress, err error) {
	c.Log = out.logger()
	c.Tracker.Log = c.Log
	c.Proxied = len(f.access.proxies) > 0 || f.address.publicURL != ""
	beams, err := f.check(&c)
	if err != nil {
		return c, nil, usageError{err}
	}
	defer func() {
		if err != nil {
			c.Close()
		}
	}()
	addr, port, err := f.address.awaitSockets(ctx, &c)
	if err != nil {
		return c, nil, err
	}
	bound := boundTo(addr)
	own := &hostAddress{bound: bound}
	for _, flags := range beams {
		b, err := flags.open(own, c.Log, tooNarrow)
		c.Beams = append(c.Beams, b)
		if err != nil {
			return c, nil, err
		}
		// A tracker that was not told where to broadcast says nothing until it has something to say.
		c.Eager = c.Eager || flags.outlet.Interface != ""
	}
	c.Seed = swarm.Config{Port: int(f.seedPort), DHT: !f.noDHT, MaxPeers: origin.SeedPeers, UploadLimit: f.uploadLimit, Log: c.Log}
	if f.seedPort == 0 && addr.Port != 0 {
		c.Seed.Port = int(port + 1)
	}
	if bound.IsValid() {
		c.Seed.Host = bound.String()
	}
	public = &publicAddress{flags: f.address, own: own, port: port, secure: c.HTTP.TLS != nil, shared: f.store.url != ""}
	public.lookUpSeed(ctx, c.Log)
	c.AnnounceURL = public.announceURL
	c.SeedAddr = public.seed
	f.warn(c, public)
	err = await(ctx, c.Log, "the store", func() (err error) {
		c.Tracker.Store, err = f.store.open()
		return err
	})
	return c, public, err
}

// warn names the settings that are sound, but will keep sites or stations away.
func (f trackerFlags) warn(c origin.Config, public *publicAddress) {
	if public.isStopgap() {
		c.Log.Info("this host has no address but loopback, so torrents name that until it gets one")
	}
	// Behind a proxy, sites see its certificate.
	if host := public.host(); c.HTTP.TLS != nil && f.address.publicURL == "" && !certs.Covers(c.HTTP.TLS, host) {
		c.Log.Warn("the certificate is not for the host that torrents will name, so sites will refuse it; give its name as --public-host", "host", host)
	}
	if c.Tokens == (adminapi.Tokens{}) && slices.ContainsFunc(c.Beams, func(b origin.Beam) bool { return b.Remote }) {
		c.Log.Warn("with no --station-token or --token, only a station on this host can connect")
	}
	if c.Proxied && c.Tokens.Operator == "" {
		c.Log.Info("behind a proxy and with no --token, the dashboard shows no sites, " +
			"and the API answers only commands on this host that can read the state folder")
	}
}

// dashboardURL prefers the address at which the dashboard shows all.
func dashboardURL(c origin.Config) string {
	if addr := c.Listener.Addr().(*net.TCPAddr); c.Tokens.Operator == "" && addr.IP.IsUnspecified() && c.HTTP.TLS == nil {
		return fmt.Sprintf("http://localhost:%d/", addr.Port)
	}
	return strings.TrimSuffix(c.AnnounceURL(), "announce")
}

// check reads the files that the flags name, and fills in what needs no socket.
func (f trackerFlags) check(c *origin.Config) (beams []beamFlags, err error) {
	err = f.address.check()
	if err != nil {
		return nil, err
	}
	beams, err = f.beams.resolve(f.beam)
	if err != nil {
		return nil, err
	}

	c.Allowed = f.allow
	if f.dir != "" {
		c.Allowed = append([]string{f.dir}, f.allow...)
	}
	for _, dir := range c.Allowed {
		if info, err := os.Stat(dir); err != nil || !info.IsDir() {
			return nil, fmt.Errorf("there is no folder %s to publish from", dir)
		}
	}
	if f.openBeam {
		if len(beams) == 0 || f.openQuota == 0 {
			return nil, errors.New("--open-beam needs a broadcast and an --open-quota")
		}
		c.OpenQuota = f.openQuota
		c.OpenDishes = api.MaxThreshold
		for _, b := range beams {
			c.OpenDishes = min(c.OpenDishes, cmp.Or(int(b.threshold), b.Threshold))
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
	ctx context.Context, log *slog.Logger, o *origin.Origin, path, announceURL string,
) (t *torrentfile.Torrent, file, dir string, err error) {
	reading := phase.Start(ctx, log.With("path", path), "reading what is to be published", 0)
	defer reading.End()
	if origin.IsTorrentFile(path) && origin.IsTorrentFile(filepath.Join(f.dir, path)) {
		t, err = torrentfile.Load(path)
		if err != nil {
			return nil, "", "", usageError{err}
		}
		if f.dir != "" || origin.Holds(".", t) {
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
