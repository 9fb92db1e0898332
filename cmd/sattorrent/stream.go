package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/exchange"
	"github.com/sattorrent/sattorrent/client/stream"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/hostname"
	"github.com/sattorrent/sattorrent/internal/playback"
)

// playerBuffer keeps what the kernel holds for a player small, so that what it has read says where it is.
const playerBuffer = 256 << 10

type streamFlags struct {
	addFlags
	viewing stream.Config
	address string
}

func streamCommand(out *output) *cobra.Command {
	// Coding whole pieces would make each wait for several peers.
	f := streamFlags{addFlags: addFlags{siteFlags: siteFlags{peerCoding: exchange.Repair}}}
	cmd := &cobra.Command{
		Use:               "stream TORRENT",
		Short:             "Serve a torrent over HTTP, to play it while it downloads",
		Long:              "It prints the address of the largest file, and serves until it is stopped. The address / lists all the files.",
		Example:           "  sattorrent stream film.mkv.torrent --listen 127.0.0.1:8888\n  mpv http://127.0.0.1:8888/film.mkv",
		Args:              takes(".torrent file, URL or magnet link"),
		ValidArgsFunction: torrentFiles,
		RunE:              func(cmd *cobra.Command, args []string) error { return f.run(cmd.Context(), out, args) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.address, "listen", "127.0.0.1:0", "the `HOST:PORT` to serve on; port 0 is any free one")
	flags.Var(f.viewing.Policy.Flag(), "policy", "how pieces are chosen")
	flags.Var(&f.viewing.Rate, "bitrate", "the rate at which the file plays (default: by its size and length)")
	flags.DurationVar(&f.viewing.Window, "window", playback.Window, "how far ahead a layered video is judged; a third of it is the wait at the start")
	f.register(flags)
	return cmd
}

func (f streamFlags) run(ctx context.Context, out *output, args []string) error {
	if _, err := localAddress("--listen", f.address); err != nil && !isLate(err) {
		return err
	}
	if f.viewing.Window < time.Second || f.viewing.Window > 10*time.Minute {
		return usageError{errors.New("--window must be from 1s to 10m")}
	}
	f.seed = true
	a, err := f.open(ctx, out, args)
	if err != nil {
		return err
	}
	defer a.config.Node.Close()
	listener, err := f.awaitListener(ctx, a)
	if err != nil {
		return stopped(err)
	}
	defer listener.Close()
	var viewer *stream.Viewer
	a.adjust = func(c *client.Config) (err error) {
		f.viewing.Torrent = c.Torrent
		f.viewing.Skip = c.Storage.Skip
		f.viewing.Log = c.Log
		viewer, err = stream.New(f.viewing)
		if err != nil {
			return usageError{fmt.Errorf("%w; 'sattorrent add' can still fetch its files", err)}
		}
		c.Guide = viewer.Guide
		return nil
	}
	a.beside = func(d *client.Download) func() {
		viewer.Attach(d)
		return serveViewer(ctx, out, listener, viewer, a.display)
	}
	if err := a.fetch(ctx, a.sources[0]); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// awaitListener opens the players' port once the host has its address, or gives up at the --timeout.
func (f streamFlags) awaitListener(ctx context.Context, a *adding) (listener net.Listener, err error) {
	ctx, cancel := a.untilTimeout(ctx)
	defer cancel()
	err = await(ctx, a.config.Log, "the address of --listen", func() error {
		addr, err := localAddress("--listen", f.address)
		if err != nil {
			return err
		}
		listener, err = net.ListenTCP("tcp", addr)
		if err != nil && !isLate(err) {
			return fmt.Errorf("%w; choose another port with --listen", err)
		}
		return err
	})
	if errors.Is(err, context.DeadlineExceeded) {
		err = context.Cause(ctx)
	}
	return listener, err
}

// serveViewer serves, and shows how playback stands, until the function that it returns is called.
func serveViewer(ctx context.Context, out *output, listener net.Listener, viewer *stream.Viewer, display *display) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	at := listener.Addr().(*net.TCPAddr).AddrPort()
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if at.Addr().Unmap().IsLoopback() && !hostname.Own(r.Host) {
				http.Error(w, "this server answers only to localhost or an address", http.StatusMisdirectedRequest)
			} else {
				viewer.ServeHTTP(w, r)
			}
		}),
		ConnContext: func(ctx context.Context, c net.Conn) context.Context {
			_ = c.(*net.TCPConn).SetWriteBuffer(playerBuffer) // a larger one only blurs the playback point
			return ctx
		},
	}
	if at.Addr().IsUnspecified() {
		own, _ := ownAddress()
		at = netip.AddrPortFrom(own, at.Port())
	}
	out.emit(streamEvent{"ready", "http://" + netip.AddrPortFrom(at.Addr().Unmap(), at.Port()).String() + viewer.Path()})
	display.note = func() string { return playing(viewer.Status()).String() }
	var workers sync.WaitGroup
	workers.Go(func() {
		if err := serveLocal(ctx, server, listener, out.logger()); err != nil {
			out.logger().Error("players can no longer connect", "error", err)
		}
	})
	workers.Go(func() {
		for tick, ok := time.Tick(lineInterval), !out.interactive(); ok; _, ok = chans.Receive(ctx, tick) {
			if s := viewer.Status(); s.Players > 0 {
				out.emit(playing(s))
			}
		}
	})
	return func() {
		cancel()
		workers.Wait()
	}
}

type streamEvent struct {
	Event string `json:"event"`
	URL   string `json:"url"`
}

func (e streamEvent) String() string { return "play " + e.URL }

type playbackEvent struct {
	Event   string  `json:"event"`
	Players int     `json:"players"`
	At      float64 `json:"at_s"`
	Buffer  float64 `json:"buffer_s"`
	Stalls  int     `json:"stalls"`
	Stalled float64 `json:"stalled_s"`
	Layers  int     `json:"layers,omitempty"`
}

func playing(s stream.Status) playbackEvent {
	return playbackEvent{"playback", s.Players, seconds(s.At), seconds(s.Buffer), s.Stalls, seconds(s.Stalled), s.Layers}
}

func (e playbackEvent) String() string {
	if e.Players == 0 {
		return "no player is reading"
	}
	text := fmt.Sprintf("at %.0f s, buffer %.0f s, stalls %d (%.1f s)", e.At, e.Buffer, e.Stalls, e.Stalled)
	if e.Layers > 0 {
		text += fmt.Sprint(", layers ", e.Layers)
	}
	return text
}
