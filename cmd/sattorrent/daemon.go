package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/net/netutil"

	"github.com/sattorrent/sattorrent/cmd/internal/certs"
	"github.com/sattorrent/sattorrent/cmd/internal/daemon"
	"github.com/sattorrent/sattorrent/cmd/internal/rpc"
	"github.com/sattorrent/sattorrent/internal/units"
)

const maxRemotes = 256

type daemonFlags struct {
	siteFlags
	set                 *pflag.FlagSet
	dir, state, watch   string
	rpc, user, password string
	tlsCert, tlsKey     string
	tags                []string
	seedRatio           float64
	hook                hook
}

func daemonCommand(out *output) *cobra.Command {
	var f daemonFlags
	cmd := &cobra.Command{
		Use:   "daemon",
		Short: "Run an unattended client, which Transmission's remotes can drive",
		Long:  "Its torrents and settings outlast restarts. A flag that is given wins over what a remote has set before.",
		Example: "  sattorrent daemon --dir /srv/downloads --watch /srv/inbox\n  transmission-remote --add film.mkv.torrent\n" +
			"  sattorrent daemon --dir /srv/maps --tracker http://tracker.example:6969/announce --subscribe maps",
		Args: takesNone("torrents are added through the RPC, --watch or --subscribe, and --dir names the folder"),
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd.Context(), out) },
	}
	flags := cmd.Flags()
	f.set = flags
	flags.StringVar(&f.dir, "dir", "", "the `folder` for new downloads (default: the last one set, or else the working folder)")
	flags.StringVar(&f.state, "state", "", "the `folder` for its torrents and settings (default: sattorrent/daemon in the XDG state folder)")
	flags.StringVar(&f.watch, "watch", "", "a `folder` whose .torrent and .magnet files are added, and then renamed")
	flags.StringSliceVar(&f.tags, "subscribe", nil, "add whatever a --tracker publishes under this `tag` (repeatable)")
	flags.StringVar(&f.rpc, "rpc", "127.0.0.1:9091", "the `HOST:PORT` of the RPC and /metrics; any but loopback needs a password")
	flags.StringVar(&f.user, "rpc-user", "", "the `name` that remotes must give (default: any)")
	flags.StringVar(&f.password, "rpc-password", "", "their `secret`; SATTORRENT_RPC_PASSWORD keeps it out of the process list")
	flags.StringVar(&f.tlsCert, "tls-cert", "", "serve HTTPS with the certificate in this PEM `file`")
	flags.StringVar(&f.tlsKey, "tls-key", "", "the PEM `file` with its key")
	flags.Float64Var(&f.seedRatio, "seed-ratio", 0, "stop a torrent when this `number` of copies has been sent (default: never)")
	f.hook.register(flags)
	f.register(flags)
	return cmd
}

func (f daemonFlags) override(s *daemon.Settings) {
	if f.dir != "" || s.Dir == "" {
		s.Dir, _ = filepath.Abs(f.dir) // the daemon refuses what is left if that fails
	}
	limit := func(flag string, rate units.Rate, to *daemon.Kilobytes, on *bool) {
		if f.set.Changed(flag) {
			*to, *on = daemon.Kilobytes((rate+daemon.Kilobyte-1)/daemon.Kilobyte), rate > 0
		}
	}
	limit("upload-limit", f.uploadLimit, &s.Up, &s.UpOn)
	limit("download-limit", f.downloadLimit, &s.Down, &s.DownOn)
	if f.set.Changed("seed-ratio") {
		s.Ratio = f.seedRatio
		s.RatioOn = f.seedRatio > 0
	}
	if f.set.Changed("encryption") {
		s.Encryption = f.encryption.Flag().String()
	}
}

func (f daemonFlags) check() error {
	if stat, err := os.Stat(f.dir); err == nil && !stat.IsDir() {
		return fmt.Errorf("--dir: %s is not a folder", f.dir)
	}
	trackers, err := trackerURLs(f.trackers)
	if err != nil {
		return err
	}
	switch stat, err := os.Stat(f.watch); {
	case f.watch != "" && (err != nil || !stat.IsDir()):
		return fmt.Errorf("--watch: there is no folder %s", f.watch)
	case len(f.tags) > 0 && !slices.ContainsFunc(trackers, daemon.HasFeed):
		return errors.New("--subscribe needs --tracker, the HTTP announce URL of the tracker that publishes")
	case f.user != "" && f.password == "":
		return errors.New("--rpc-user needs --rpc-password")
	case !(f.seedRatio >= 0) || math.IsInf(f.seedRatio, 0):
		return errors.New("--seed-ratio is a number of copies, or 0 for no limit")
	}
	return nil
}

func (f daemonFlags) daemonConfig(out *output) (c daemon.Config, err error) {
	c = daemon.Config{State: f.state, Override: f.override, Caches: f.cachesOf, Watch: f.watch, Tags: f.tags, Log: out.logger()}
	if c.State == "" {
		c.State, err = stateDir("daemon")
		if err != nil {
			return c, fmt.Errorf("give --state: %w", err)
		}
	}
	c.Mounts = mountNotes(c.State)
	if err := f.check(); err != nil {
		return c, err
	}
	c.Deliver = func(ctx context.Context, s daemon.Status) bool {
		t := s.Source.Torrent
		event := completeEvent{
			Event: "complete", Name: t.Name, InfoHash: t.InfoHash.String(), Path: filepath.Join(s.Dir, t.Name), Bytes: s.Size,
			FromSky: s.FromSky, FromPeers: s.FromPeers, Seconds: seconds(time.Since(s.Added)),
			Packets: packets{s.Progress.Frames, s.Progress.BadPieces}, Combinations: s.Progress.Combinations, Haves: s.Progress.Haves,
		}
		out.emit(event)
		return f.hook.runLogged(ctx, out, event, s.Labels)
	}
	c.Site, err = f.baseConfig(out, c.State)
	if err != nil {
		return c, err
	}
	return c, expectInterface(c.Log, f.iface)
}

// listenRPC returns the listener and its URL.
func (f daemonFlags) listenRPC(secure *tls.Config) (net.Listener, string, error) {
	addr, err := localAddress("--rpc", f.rpc)
	if err != nil {
		return nil, "", err
	}
	if !addr.IP.IsLoopback() && f.password == "" {
		return nil, "", usageError{fmt.Errorf("--rpc %s would let any host drive the daemon; set --rpc-password, or use 127.0.0.1:%d", f.rpc, addr.Port)}
	}
	plain, err := net.ListenTCP("tcp", addr)
	if isLate(err) {
		return nil, "", err
	}
	if err != nil {
		return nil, "", fmt.Errorf("%w; choose another port with --rpc", err)
	}
	listener := netutil.LimitListener(plain, maxRemotes)
	place := "://" + plain.Addr().String() + rpc.Path
	if secure != nil {
		return tls.NewListener(listener, secure), "https" + place, nil
	}
	return listener, "http" + place, nil
}

func (f daemonFlags) run(ctx context.Context, out *output) (err error) {
	c, err := f.daemonConfig(out)
	if err != nil {
		return usageError{err}
	}
	secure, err := certs.Server(f.tlsCert, f.tlsKey, c.Log)
	if err != nil {
		return usageError{err}
	}
	// A port that is taken stops the daemon before it starts anything. An address that is late does not hold it up.
	listener, url, err := f.listenRPC(secure)
	if err == nil {
		defer listener.Close()
	} else if !isLate(err) {
		return err
	}
	var unknownPeers []string
	c.Site.Peers, unknownPeers = resolvePeers(ctx, f.peers)
	c.Site.Node, err = f.listen(out, c.State)
	if err != nil {
		return err
	}
	defer c.Site.Node.Close()
	d, err := daemon.Open(ctx, c)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(d.Close(), err) }()

	var lookups sync.WaitGroup
	defer lookups.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	lookups.Go(func() { awaitPeers(ctx, c.Log, unknownPeers, d.AddPeers) })
	if listener == nil {
		err := await(ctx, c.Log, "the address of --rpc, and downloading meanwhile", func() (err error) {
			listener, url, err = f.listenRPC(secure)
			return err
		})
		if err != nil {
			return stopped(err)
		}
	}
	handler := rpc.New(rpc.Config{Daemon: d, User: f.user, Password: f.password, State: c.State, DHT: !f.noDHT, Stop: stop})
	out.emit(daemonEvent{"ready", url, c.Site.Node.Port()})
	return serveLocal(ctx, &http.Server{Handler: handler, ReadTimeout: 5 * time.Minute}, listener, c.Log)
}

type daemonEvent struct {
	Event string `json:"event"`
	URL   string `json:"url"`
	Port  int    `json:"port"`
}

func (e daemonEvent) String() string {
	return fmt.Sprintf("the RPC is at %s, and peers reach port %d", e.URL, e.Port)
}
