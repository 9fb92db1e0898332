package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/url"

	"github.com/sattorrent/sattorrent/cmd/internal/hostnet"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/internal/upgrade"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/uplink/station"
)

type uplinkFlags struct {
	remoteFlags
	beam   string
	outlet multicast.Outlet
	cache  units.Size
}

func uplinkCommand(out *output) *cobra.Command {
	f := uplinkFlags{outlet: multicast.Outlet{TTL: 1}, cache: 256 << 20}
	cmd := &cobra.Command{
		Use:   "uplink",
		Short: "Send one beam for a tracker on another host",
		Long: "The tracker names the group and the rate, and sends the plan and the pieces. " +
			"The station connects again whenever it must,\n" +
			"and a second one for the same beam stands by until the first is gone.",
		Example: examples(
			"SATTORRENT_TOKEN=… sattorrent uplink --tracker https://tracker.example:6969 --beam north --iface sat0",
		),
		Args: takesNone("--tracker names the tracker, and --beam the beam"),
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd.Context(), out) },
	}
	flags := cmd.Flags()
	f.register(flags)
	flags.StringVar(&f.beam, "beam", "", "the beam's `name`, if the tracker leaves several to stations")
	flags.Var(&f.cache, "cache", "the memory for pieces, so that repairs and later laps do not cross the ground again")
	registerOutlet(flags, &f.outlet, "the one that multicast is routed to")
	return cmd
}

func (f uplinkFlags) run(ctx context.Context, out *output) error {
	log := out.logger()
	tracker, err := f.open(log)
	if err != nil {
		return err
	}
	// A station that cannot send must not take the beam from one that stands by.
	err = await(ctx, log, "the interface", func() error { return hostnet.CheckInterface(f.outlet.Interface) })
	if err != nil {
		return stopped(usageError{err})
	}
	raisePriority()
	own := new(hostnet.Address)
	return station.Run(ctx, station.Config{
		Connect: func(ctx context.Context) (io.ReadWriteCloser, error) { return f.connect(ctx, tracker) },
		Dial: func(group multicast.Group, mtu int) (multicast.Sender, error) {
			return f.dial(own, group, mtu, log)
		},
		Cache: f.cache,
		Log:   log,
		Connected: func(group multicast.Group, rate units.Rate) {
			out.emit(connectedEvent{Event: "connected", Group: group.String(), Rate: int64(rate)})
		},
	})
}

// connect opens the stream on which the tracker sends the plan and the pieces.
func (f uplinkFlags) connect(ctx context.Context, tracker remote) (io.ReadWriteCloser, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*connectTimeout)
	defer cancel()
	request := tracker.request(ctx, http.MethodGet, "/station?beam="+url.QueryEscape(f.beam), nil)
	upgrade.Ask(request, station.Protocol)
	response, err := tracker.do(request)
	if lookup, ok := errors.AsType[*net.DNSError](err); ok {
		// The resolver's message names a new port each time, and the station would log each one as a new error.
		return nil, fmt.Errorf("DNS gives no address for %s", lookup.Name)
	}
	if errorOfType[usageError](err) {
		return nil, station.Fatal{Err: err}
	}
	if err != nil {
		return nil, err
	}
	if stream := upgrade.Granted(response); stream != nil {
		return stream, nil
	}
	response.Body.Close()
	return nil, errForeignAnswer
}

// dial opens the beam's socket, for the group and the MTU that the tracker has named.
func (f uplinkFlags) dial(
	own *hostnet.Address, group multicast.Group, mtu int, log *slog.Logger,
) (multicast.Sender, error) {
	sender := &hostnet.Sender{Outlet: f.outlet, Group: group, Own: own, Log: log, MTU: mtu}
	sender.TooNarrow = func(err error) {
		log.Error("the beam stays on its interface; set the tracker's --mtu", "error", err)
	}
	err := sender.Dial()
	if errorOfType[hostnet.NarrowError](err) {
		return nil, station.Fatal{Err: usageError{fmt.Errorf("%w; set the tracker's --mtu", err)}}
	}
	if err != nil {
		return nil, err
	}
	sender.Follow()
	return sender, nil
}

type connectedEvent struct {
	Event string `json:"event"`
	Group string `json:"group"`
	Rate  int64  `json:"rate"`
}

func (e connectedEvent) String() string {
	return fmt.Sprintf("connected; sending to %s at %s", e.Group, units.Rate(e.Rate))
}
