package main

import (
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
	"github.com/sattorrent/sattorrent/cmd/internal/origin"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/tracker/locate"
)

const defaultRate units.Rate = 36_000_000

type trackerFlags struct {
	listen, publicHost, state, dir string
	locations, asnDatabase         string
	publish                        []string
	seedPort                       uint16
	uploadLimit                    units.Rate
	noDHT                          bool
	sky                            skyFlags
}

func trackerCommand(out *output) *cobra.Command {
	f := trackerFlags{sky: skyFlags{rate: defaultRate}}
	cmd := &cobra.Command{
		Use:   "tracker",
		Short: "Track any torrent; seed and broadcast the published ones",
		Example: "  sattorrent tracker --publish film.mkv --iface eth0 --rate 100mbit\n" +
			"  sattorrent tracker --publish film.mkv.torrent --dir /srv/films --iface sat0 --threshold 5",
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
	flags.StringVar(&f.state, "state", "", "the `folder` for the key and the swarms (default: sattorrent/tracker in the XDG state folder)")
	flags.StringArrayVar(&f.publish, "publish", nil, "a file, a folder, or a .torrent whose data is under --dir (repeatable `path`)")
	flags.StringVar(&f.dir, "dir", ".", "the `folder` that holds the data of published .torrent files")
	flags.Uint16Var(&f.seedPort, "seed-port", 0, "the `port` on which published data is seeded (default: one above the tracker's)")
	flags.BoolVar(&f.noDHT, "no-dht", false, "do not offer the seed on the DHT")
	flags.StringVar(&f.locations, "locations", "", "a `file` of address ranges and their places, so that near peers are handed out first")
	flags.StringVar(&f.asnDatabase, "asn-db", "", "a MaxMind-format `file` of autonomous systems, to the same end")
	flags.Var(&f.uploadLimit, "upload-limit", uploadLimitUsage)
	f.sky.register(flags)
	return cmd
}

func (f trackerFlags) run(ctx context.Context, out *output) (err error) {
	c, announceURL, err := f.config(ctx, out)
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
		t, file, dir, err := f.torrentFor(ctx, path, announceURL)
		if err != nil {
			return err
		}
		if published[t.InfoHash] {
			continue
		}
		published[t.InfoHash] = true
		broadcast, err := o.Publish(t, dir)
		if err != nil {
			return usageError{fmt.Errorf("publishing %s: %w", path, err)}
		}
		if c.Sky != nil && !broadcast {
			c.Log.Warn("a private torrent is seeded but not broadcast, since anyone under a beam hears it", "torrent", t.Name)
		}
		command := "sattorrent add " + shellWord(filepath.Base(file))
		if !slices.Contains(slices.Concat(t.Trackers...), announceURL) {
			command += " --tracker " + shellWord(announceURL)
		}
		out.emit(publishedEvent{"published", t.Name, t.InfoHash.String(), t.Size, file, broadcast, command})
	}
	if c.Sky != nil {
		raisePriority()
	}
	o.Ready()
	out.emit(readyEvent{"ready", announceURL})
	<-o.Done()
	return nil
}

// config checks the flags and opens the sockets.
func (f trackerFlags) config(ctx context.Context, out *output) (c origin.Config, announceURL string, err error) {
	c = origin.Config{State: f.state, Log: out.logger()}
	listen := strings.TrimSpace(f.listen)
	if !strings.Contains(listen, ":") {
		listen = ":" + listen
	}
	addr, err := net.ResolveTCPAddr("tcp", listen)
	if err != nil {
		return c, "", usageError{fmt.Errorf("--listen %q is not a HOST:PORT: %w", f.listen, err)}
	}
	bound := addr.AddrPort().Addr().Unmap()
	if bound.IsUnspecified() {
		bound = netip.Addr{}
	}
	if c.State == "" {
		if c.State, err = defaultState(); err != nil {
			return c, "", usageError{err}
		}
	}
	host := strings.TrimSpace(f.publicHost)
	if host == "" {
		host = ownAddress(bound).String()
	} else if c.SeedAddr, err = resolve(ctx, host); err != nil {
		return c, "", usageError{fmt.Errorf("--public-host: %w", err)}
	}
	if c.Locator, err = locate.Open(f.locations, f.asnDatabase); err != nil {
		return c, "", usageError{err}
	}
	if c.Sky, err = f.sky.open(bound, len(f.publish) > 0, c.Log); err != nil {
		return c, "", err
	}
	listener, err := net.ListenTCP("tcp", addr)
	if err != nil {
		if c.Sky != nil {
			c.Sky.Sender.Close()
		}
		return c, "", fmt.Errorf("%w; choose another with --listen", err)
	}
	c.Listener = listener
	if len(f.publish) > 0 {
		c.Seed = &swarm.Config{Port: int(f.seedPort), DHT: !f.noDHT, MaxPeers: origin.SeedPeers, UploadLimit: f.uploadLimit, Log: c.Log}
		if f.seedPort == 0 && addr.Port != 0 {
			c.Seed.Port = int(uint16(addr.Port + 1))
		}
		if bound.IsValid() {
			c.Seed.Host = bound.String()
		}
	}
	port := strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)
	return c, "http://" + net.JoinHostPort(host, port) + "/announce", nil
}

// torrentFor reads or writes the .torrent for a published path, and says where its data is.
func (f trackerFlags) torrentFor(ctx context.Context, path, announceURL string) (t *torrentfile.Torrent, file, dir string, err error) {
	if strings.EqualFold(filepath.Ext(path), ".torrent") {
		if t, err = torrentfile.Load(path); err != nil {
			err = usageError{err}
		}
		return t, path, f.dir, err
	}
	if path, err = filepath.Abs(path); err != nil {
		return nil, "", "", err
	}
	// Inside the published folder, the .torrent would become part of it at the next start.
	if here, _ := os.Getwd(); strings.HasPrefix(here+string(filepath.Separator), path+string(filepath.Separator)) {
		file = path + ".torrent"
	}
	t, file, err = writeTorrent(ctx, path, file, torrentfile.Options{Trackers: []string{announceURL}})
	return t, file, filepath.Dir(path), err
}

func defaultState() (string, error) {
	base := os.Getenv("XDG_STATE_HOME")
	if base == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("%w; give --state", err)
		}
		base = filepath.Join(home, ".local", "state")
	}
	return filepath.Join(base, "sattorrent", "tracker"), nil
}

type publishedEvent struct {
	Event     string `json:"event"`
	Name      string `json:"name"`
	InfoHash  string `json:"info_hash"`
	Bytes     int64  `json:"bytes"`
	Torrent   string `json:"torrent"`
	Broadcast bool   `json:"broadcast"`
	Command   string `json:"command"`
}

func (e publishedEvent) String() string {
	return fmt.Sprintf("published %s (%s). Give each site %s, and have it run:\n  %s",
		printable(e.Name), units.Size(e.Bytes), printable(e.Torrent), e.Command)
}

type readyEvent struct {
	Event string `json:"event"`
	URL   string `json:"url"`
}

func (e readyEvent) String() string { return "tracking at " + e.URL }
