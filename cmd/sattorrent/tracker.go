package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/cmd/internal/certs"
	"github.com/sattorrent/sattorrent/cmd/internal/origin"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/tracker/adminapi"
	"github.com/sattorrent/sattorrent/tracker/locate"
)

type trackerFlags struct {
	listen, publicHost, state, dir string
	locations, asnDatabase         string
	cert, certKey                  string
	tokens                         adminapi.Tokens
	publish, allow                 []string
	seedPort                       uint16
	uploadLimit                    units.Rate
	noDHT, openBeam                bool
	openQuota                      units.Size
	beam                           beamFlags
	beams                          beamList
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
	flags.StringVar(&f.listen, "listen", ":6969", "the `HOST:PORT` to serve on")
	flags.StringVar(&f.publicHost, "public-host", "", "the `name` or address at which sites reach this host (default: its own address)")
	flags.StringVar(&f.cert, "tls-cert", "", "serve HTTPS with the certificate in this PEM `file`, which is read again when it changes")
	flags.StringVar(&f.certKey, "tls-key", "", "the PEM `file` with its key")
	flags.StringVar(&f.tokens.Operator, "token", "", "the `secret` that the API asks for (default: none, and it answers this host alone)")
	flags.StringVar(&f.tokens.Station, "station-token", "", "a `secret` for stations, which lets them publish nothing (default: --token)")
	flags.StringVar(&f.state, "state", "", stateUsage)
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
	return cmd
}

func (f trackerFlags) run(ctx context.Context, out *output) (err error) {
	c, err := f.config(ctx, out)
	if err != nil {
		return err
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
	out.emit(readyEvent{"ready", c.AnnounceURL})
	<-o.Done()
	return nil
}

// config checks the flags and opens the sockets.
func (f trackerFlags) config(ctx context.Context, out *output) (c origin.Config, err error) {
	c = origin.Config{Log: out.logger(), Tokens: adminapi.Tokens{Operator: strings.TrimSpace(f.tokens.Operator), Station: strings.TrimSpace(f.tokens.Station)}}
	addr, beams, err := f.check(&c)
	if err != nil {
		return c, usageError{err}
	}
	bound := addr.AddrPort().Addr().Unmap()
	if bound.IsUnspecified() {
		bound = netip.Addr{}
	}
	host := strings.TrimSpace(f.publicHost)
	if host == "" {
		host = ownAddress(bound).String()
	} else if c.SeedAddr, err = resolve(ctx, host); err != nil {
		return c, usageError{fmt.Errorf("--public-host: %w", err)}
	}
	for _, flags := range beams {
		b, err := flags.open(bound, c.Log)
		if c.Beams = append(c.Beams, b); err != nil {
			origin.CloseBeams(c.Beams)
			return c, err
		}
		// A tracker that was not told where to broadcast says nothing until it has something to say.
		c.Eager = c.Eager || flags.outlet.Interface != ""
	}
	listener, err := net.ListenTCP("tcp", addr)
	if err != nil {
		origin.CloseBeams(c.Beams)
		return c, fmt.Errorf("%w; choose another with --listen", err)
	}
	c.Listener = listener
	c.Seed = swarm.Config{Port: int(f.seedPort), DHT: !f.noDHT, MaxPeers: origin.SeedPeers, UploadLimit: f.uploadLimit, Log: c.Log}
	if f.seedPort == 0 && addr.Port != 0 {
		c.Seed.Port = int(uint16(addr.Port + 1))
	}
	if bound.IsValid() {
		c.Seed.Host = bound.String()
	}
	scheme := "http://"
	if c.TLS != nil {
		scheme = "https://"
	}
	c.AnnounceURL = scheme + net.JoinHostPort(host, strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)) + "/announce"
	return c, nil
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
	c.State, errs[0] = trackerState(f.state)
	c.TLS, errs[1] = certs.Server(f.cert, f.certKey, c.Log)
	c.Locator, errs[2] = locate.Open(f.locations, f.asnDatabase)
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
	Event string `json:"event"`
	URL   string `json:"url"`
}

func (e readyEvent) String() string {
	return "tracking at " + e.URL + "; the dashboard is at " + strings.TrimSuffix(e.URL, "announce")
}
