package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/hostnet"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/client/exchange"
	"github.com/sattorrent/sattorrent/client/stream"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/playback"
)

type streamFlags struct {
	addFlags
	viewing stream.Config
	address string
}

func streamCommand(out *output) *cobra.Command {
	// Coding whole pieces would make each wait for several peers.
	f := streamFlags{addFlags: addFlags{siteFlags: siteFlags{peerCoding: exchange.Repair}}}
	cmd := &cobra.Command{
		Use:   "stream TORRENT",
		Short: "Serve a torrent over HTTP, to play it while it downloads",
		Long: "It prints the address of the largest file, and serves until it is stopped. " +
			"The address / lists all the files.",
		Example: examples(
			"sattorrent stream film.mkv.torrent --listen 127.0.0.1:8888",
			"mpv http://127.0.0.1:8888/film.mkv",
		),
		Args:              takes(".torrent file, URL or magnet link"),
		ValidArgsFunction: torrentFiles,
		RunE:              func(cmd *cobra.Command, args []string) error { return f.run(cmd.Context(), out, args) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.address, "listen", "127.0.0.1:0", "the `HOST:PORT` to serve on; port 0 is any free one")
	flags.Var(f.viewing.Policy.Flag(), "policy", "how pieces are chosen")
	flags.Var(&f.viewing.Rate, "bitrate", "the rate at which the file plays (default: by its size and length)")
	flags.DurationVar(&f.viewing.Window, "window", playback.Window,
		"how far ahead a layered video is judged; a third of it is the wait at the start")
	f.register(flags)
	return cmd
}

func (f streamFlags) run(ctx context.Context, out *output, args []string) error {
	if _, err := localAddress("--listen", f.address); err != nil && !hostnet.IsLate(err) {
		return err
	}
	if f.viewing.Window < time.Second || f.viewing.Window > 10*time.Minute {
		return usageError{errors.New("--window must be from 1s to 10m")}
	}

	f.seed = true // it serves until it is stopped
	d, err := newDownloader(ctx, f.addFlags, out, args)
	if err != nil {
		return err
	}
	defer d.config.Node.Close()
	listener, err := f.awaitListener(ctx, d)
	if err != nil {
		return stopped(err)
	}
	defer listener.Close()

	var viewer *stream.Viewer
	d.beforeOpen = func(c *client.Config) (err error) {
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
	d.afterOpen = func(download *client.Download) (stop func()) {
		viewer.Attach(download)
		d.display.note = func() string { return playing(viewer.Status()).String() }
		return serveViewer(ctx, out, listener, viewer)
	}
	return stopped(d.fetch(ctx, d.sources[0]))
}

// awaitListener opens the players' port once the host has its address, or gives up at the --timeout.
func (f streamFlags) awaitListener(ctx context.Context, d *downloader) (listener net.Listener, err error) {
	ctx, cancel := d.untilTimeout(ctx)
	defer cancel()
	err = await(ctx, d.config.Log, "the address of --listen", func() error {
		addr, err := localAddress("--listen", f.address)
		if err != nil {
			return err
		}
		listener, err = net.ListenTCP("tcp", addr)
		if err != nil && !hostnet.IsLate(err) {
			return fmt.Errorf("%w; choose another port with --listen", err)
		}
		return err
	})
	if errors.Is(err, context.DeadlineExceeded) {
		err = context.Cause(ctx)
	}
	return listener, err
}

// followPlayback prints the state of playback while a player is reading, until ctx ends.
func followPlayback(ctx context.Context, out *output, viewer *stream.Viewer) {
	tick := time.Tick(lineInterval)
	for {
		if status := viewer.Status(); status.Players > 0 {
			out.emit(playing(status))
		}
		if _, ok := chans.Receive(ctx, tick); !ok {
			return
		}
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
	return playbackEvent{
		Event:   "playback",
		Players: s.Players,
		At:      seconds(s.At),
		Buffer:  seconds(s.Buffer),
		Stalls:  s.Stalls,
		Stalled: seconds(s.Stalled),
		Layers:  s.Layers,
	}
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
