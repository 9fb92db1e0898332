package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/cmd/internal/origin"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/tracker/httpapi"
	"github.com/sattorrent/sattorrent/tracker/locate"
	"github.com/sattorrent/sattorrent/tracker/udpapi"
)

const gcPercent = 50

type trackerFlags struct {
	listen, dir                     string
	publicHost, publicURL, seedHost string
	locations, asnDatabase          string
	store                           storeFlags
	access                          accessFlags
	publish, allow                  []string
	seedPort                        uint16
	uploadLimit                     units.Rate
	noDHT, openBeam                 bool
	openQuota                       units.Size
	beam                            beamFlags
	beams                           beamList
}

func trackerCommand(out *output) *cobra.Command {
	f := trackerFlags{beam: defaultBeam(), openQuota: 10 << 30}
	cmd := &cobra.Command{
		Use:   "tracker",
		Short: "Track any torrent; seed and broadcast the published ones",
		Example: "  sattorrent tracker --publish film.mkv --iface eth0 --rate 100mbit\n" +
			"  sattorrent tracker --dir /srv/films --iface sat0 --carousel --expect-loss 10%\n" +
			"  sattorrent tracker --config two-beams.toml",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := f.run(cmd.Context(), out); !errors.Is(err, context.Canceled) {
				return err
			}
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.listen, "listen", ":6969", "the `HOST:PORT` to serve HTTP and UDP on")
	flags.StringVar(&f.publicHost, "public-host", "", "the `name` or address at which sites reach this host (default: its own address)")
	flags.StringVar(&f.publicURL, "public-url", "", "the `URL` at which they reach it, where a proxy changes the scheme or the port too")
	flags.StringVar(&f.seedHost, "seed-host", "", "the `name` or address at which they reach its seed (default: --public-host, or with --store its own address)")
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

func (f trackerFlags) run(ctx context.Context, out *output) (err error) {
	c, err := f.config(ctx, out)
	if err != nil {
		return err
	}
	// The peers are most of the heap and hold no pointers, so collecting more often costs little.
	if os.Getenv("GOGC") == "" {
		defer debug.SetGCPercent(debug.SetGCPercent(gcPercent))
	}
	o, err := origin.Start(ctx, c)
	if err != nil {
		return err
	}
	defer func() {
		if failure := o.Close(); failure != nil {
			err = failure
		}
	}()
	published := map[torrentfile.Hash]bool{}
	for _, path := range f.publish {
		t, file, dir, err := f.torrentFor(ctx, path, c.AnnounceURL)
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
		out.emit(publication(t, file, c.AnnounceURL, len(c.Beams) > 0, dir == ""))
	}
	if slices.ContainsFunc(c.Beams, func(b origin.Beam) bool { return !b.Remote }) {
		raisePriority()
	}
	o.Ready()
	out.emit(readyEvent{"ready", c.AnnounceURL, dashboardURL(c)})
	<-o.Done()
	return nil
}

// config checks the flags, and opens the store and the sockets.
func (f trackerFlags) config(ctx context.Context, out *output) (c origin.Config, err error) {
	c.Log = out.logger()
	c.Tracker.Log = c.Log
	addr, beams, err := f.check(&c)
	if err != nil {
		return c, usageError{err}
	}
	bound := addr.AddrPort().Addr().Unmap()
	if bound.IsUnspecified() {
		bound = netip.Addr{}
	}
	host, seedHost := cmp.Or(strings.TrimSpace(f.publicHost), ownAddress(bound).String()), cmp.Or(f.seedHost, f.publicHost)
	if f.store.url != "" { // the public host is then a load balancer
		seedHost = cmp.Or(f.seedHost, ownAddress(bound).String())
	}
	if seedHost != "" {
		if c.SeedAddr, err = resolve(ctx, strings.TrimSpace(seedHost)); err != nil {
			return c, usageError{fmt.Errorf("--public-host or --seed-host: %w", err)}
		}
	}
	defer func() {
		if err != nil {
			c.Close()
		}
	}()
	for _, flags := range beams {
		b, err := flags.open(bound, c.Log)
		if c.Beams = append(c.Beams, b); err != nil {
			return c, err
		}
		// A tracker that was not told where to broadcast says nothing until it has something to say.
		c.Eager = c.Eager || flags.outlet.Interface != ""
	}
	port, err := listen(ctx, &c, addr, bound)
	if err != nil {
		return c, fmt.Errorf("%w; choose another with --listen", err)
	}
	c.Seed = swarm.Config{Port: int(f.seedPort), DHT: !f.noDHT, MaxPeers: origin.SeedPeers, UploadLimit: f.uploadLimit, Log: c.Log}
	if f.seedPort == 0 && addr.Port != 0 {
		c.Seed.Port = int(port + 1)
	}
	if bound.IsValid() {
		c.Seed.Host = bound.String()
	}
	scheme := "http://"
	if c.HTTP.TLS != nil {
		scheme = "https://"
	}
	c.AnnounceURL = scheme + net.JoinHostPort(host, fmt.Sprint(port)) + "/announce"
	if f.publicURL != "" {
		c.AnnounceURL = strings.TrimSuffix(strings.TrimRight(strings.TrimSpace(f.publicURL), "/"), "/announce") + "/announce"
	}
	c.Tracker.Store, err = f.store.open()
	return c, err
}

// listen takes one port number for HTTP and UDP. If any will do, it tries until it finds one that is free for both.
func listen(ctx context.Context, c *origin.Config, addr *net.TCPAddr, bound netip.Addr) (port uint16, err error) {
	for tries := 1; ; tries++ {
		if c.Listener, err = httpapi.Listen(ctx, addr); err != nil {
			return 0, err
		}
		port = c.Listener.Addr().(*net.TCPAddr).AddrPort().Port()
		if c.UDP, err = udpapi.Listen(bound, port); err == nil || addr.Port != 0 || tries == 10 {
			return port, err
		}
		c.Listener.Close()
	}
}

// dashboardURL prefers the address at which the dashboard shows all.
func dashboardURL(c origin.Config) string {
	if addr := c.Listener.Addr().(*net.TCPAddr); c.Tokens.Operator == "" && addr.IP.IsUnspecified() && c.HTTP.TLS == nil {
		return fmt.Sprintf("http://localhost:%d/", addr.Port)
	}
	return strings.TrimSuffix(c.AnnounceURL, "announce")
}

// check reads the files that the flags name, and fills in what needs no socket.
func (f trackerFlags) check(c *origin.Config) (addr *net.TCPAddr, beams []beamFlags, err error) {
	listen := strings.TrimSpace(f.listen)
	if !strings.Contains(listen, ":") {
		listen = ":" + listen
	}
	if addr, err = net.ResolveTCPAddr("tcp", listen); err != nil {
		return nil, nil, fmt.Errorf("--listen %q is not a HOST:PORT: %w", f.listen, err)
	}
	if u, err := url.Parse(strings.TrimSpace(f.publicURL)); f.publicURL != "" && (err != nil || u.Host == "" || !strings.HasPrefix(u.Scheme, "http")) {
		return nil, nil, fmt.Errorf("--public-url %q is not a URL such as https://tracker.example", f.publicURL)
	}
	if beams, err = f.beams.resolve(f.beam); err != nil {
		return nil, nil, err
	}

	if c.Allowed = f.allow; f.dir != "" {
		c.Allowed = append([]string{f.dir}, f.allow...)
	}
	for _, dir := range c.Allowed {
		if info, err := os.Stat(dir); err != nil || !info.IsDir() {
			return nil, nil, fmt.Errorf("there is no folder %s to publish from", dir)
		}
	}
	if f.openBeam {
		if len(beams) == 0 || f.openQuota == 0 {
			return nil, nil, errors.New("--open-beam needs a broadcast and an --open-quota")
		}
		c.OpenQuota, c.OpenDishes = f.openQuota, api.MaxThreshold
		for _, b := range beams {
			c.OpenDishes = min(c.OpenDishes, cmp.Or(int(b.threshold), b.Threshold))
		}
	}
	var errs [4]error
	errs[3] = checkInterface(f.beam.outlet.Interface)
	c.State, errs[0] = f.store.dir()
	errs[1] = f.access.apply(c)
	c.Tracker.Locator, errs[2] = locate.Open(f.locations, f.asnDatabase)
	return addr, beams, cmp.Or(errs[:]...)
}

// torrentFor reads or writes the .torrent for a published path, and says where its data is, if it is here.
func (f trackerFlags) torrentFor(ctx context.Context, path, announceURL string) (t *torrentfile.Torrent, file, dir string, err error) {
	if torrentfile.IsTorrent(path) {
		if t, err = torrentfile.Load(path); err != nil {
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
	if path, err = filepath.Abs(path); err != nil {
		return nil, "", "", err
	}
	t, file, err = writeTorrent(ctx, path, besidePublished(path), torrentfile.Options{Trackers: []string{announceURL}})
	return t, file, filepath.Dir(path), err
}

// besidePublished returns a place for the .torrent of a folder that we are in, where it would become part of that folder.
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
