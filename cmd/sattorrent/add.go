package main

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/exchange"
	"github.com/sattorrent/sattorrent/client/oneway"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/cmd/internal/certs"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast"
)

const (
	uploadLimitUsage = "the most payload to send to all peers together (default: no limit)"
	listenUsage      = "listen to the sky on this `interface` alone (default: all)"
)

type addFlags struct {
	dir, iface, location, ca string
	mode                     client.Mode
	peerCoding               exchange.Use
	trackers, peers, caches  []string
	port                     uint16
	uploadLimit              units.Rate
	seed, noDHT              bool
}

func addCommand(out *output) *cobra.Command {
	var f addFlags
	cmd := &cobra.Command{
		Use:     "add TORRENT",
		Short:   "Download a torrent, from the sky where there is one and from peers",
		Example: "  sattorrent add film.mkv.torrent --dir ~/Videos",
		Args:    takes(".torrent file"),
		RunE:    func(cmd *cobra.Command, args []string) error { return f.run(cmd.Context(), out, args[0]) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.dir, "dir", ".", "the `folder` to download into; what is there already is checked and kept")
	flags.BoolVar(&f.seed, "seed", false, "stay and seed after completing")
	flags.Var(f.mode.Flag(), "mode", "saver asks peers only for what the sky has not promised, fast for more, sky-only for nothing")
	flags.Var(f.peerCoding.Flag(), "peer-coding", "ask SatTorrent peers for combinations: always, to repair, off, or auto: always on a slow link")
	flags.Var(&f.uploadLimit, "upload-limit", uploadLimitUsage)
	flags.Uint16Var(&f.port, "port", 0, "the `port` for peers (default: any free one)")
	flags.StringArrayVar(&f.peers, "peer", nil, "one more peer, as `HOST:PORT` (repeatable)")
	flags.StringArrayVar(&f.trackers, "tracker", nil, "one more tracker's announce `URL` (repeatable)")
	flags.StringVar(&f.location, "location", "", "this site's `place`, to meet near peers first: a name, AS64500, or both as AS64500/berlin")
	flags.StringVar(&f.iface, "iface", "", listenUsage)
	flags.StringArrayVar(&f.caches, "cache", nil, "a `folder` that another user's 'receive' fills; what it has heard is copied (repeatable)")
	flags.StringVar(&f.ca, "ca", "", caUsage)
	flags.BoolVar(&f.noDHT, "no-dht", false, "turn the DHT off")
	return cmd
}

// config checks the flags and reads the torrent.
func (f addFlags) config(path string) (c client.Config, err error) {
	c = client.Config{
		Dir: f.dir, Location: f.location, Mode: f.mode, PeerCoding: f.peerCoding,
		Listen: func(group multicast.Group) (multicast.Receiver, error) { return multicast.Listen(f.iface, group) },
	}
	if c.TLS, err = certs.Client(f.ca); err != nil {
		return c, err
	}
	if len(f.location) > announce.MaxLocationLength {
		return c, fmt.Errorf("--location may have %d bytes at most", announce.MaxLocationLength)
	}
	if err := checkInterface(f.iface); err != nil {
		return c, err
	}
	for _, tracker := range f.trackers {
		u, err := url.Parse(strings.TrimSpace(tracker))
		if err != nil || !client.Speaks(u) {
			return c, fmt.Errorf("--tracker %q is not a URL such as http://HOST:6969/announce or udp://HOST:6969", tracker)
		}
		c.Trackers = append(c.Trackers, u.String())
	}
	for _, peer := range f.peers {
		addr, err := net.ResolveTCPAddr("tcp", strings.TrimSpace(peer))
		if err != nil || addr.IP == nil || addr.Port == 0 {
			return c, fmt.Errorf("--peer %q is not the HOST:PORT of a known host", peer)
		}
		c.Peers = append(c.Peers, netip.AddrPortFrom(addr.AddrPort().Addr().Unmap(), uint16(addr.Port)))
	}
	if c.Torrent, err = torrentfile.Load(path); err == nil && !c.Torrent.HasV1() {
		err = fmt.Errorf("%s: %w", path, client.ErrOnlyV2)
	}
	return c, err
}

func (f addFlags) run(ctx context.Context, out *output, path string) error {
	start := time.Now()
	c, err := f.config(path)
	if err != nil {
		return usageError{err}
	}
	c.Log = out.logger()
	for _, cache := range append(f.caches, notedCaches()...) {
		c.Caches = append(c.Caches, oneway.Folders(cache, c.Torrent.InfoHash)...)
	}
	if len(c.Trackers)+len(c.Peers)+len(c.Torrent.Trackers) == 0 && (f.noDHT || c.Torrent.Private) {
		c.Log.Warn("the torrent names no tracker and the DHT is off; give --tracker or --peer, or wait for a peer to call")
	}
	if c.Node, err = swarm.Listen(swarm.Config{Port: int(f.port), DHT: !f.noDHT, UploadLimit: f.uploadLimit, Log: c.Log}); err != nil {
		return err
	}
	download, err := client.Open(ctx, c)
	if err != nil {
		c.Node.Close()
		return err
	}
	defer download.Close()
	defer c.Node.Close()
	running, stop := context.WithCancel(ctx)
	ended := make(chan error, 1)
	go func() { ended <- download.Run(running); stop() }()

	if !follow(running, out, c.Torrent, download) {
		if err := <-ended; err != nil {
			return err
		}
		return context.Canceled
	}
	out.emit(completion(c.Torrent, c.Dir, download.Progress(), time.Since(start)))
	if !f.seed {
		stop()
	}
	return <-ended
}
