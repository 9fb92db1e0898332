package lab

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/sattorrent/sattorrent/internal/units"
)

// wireOrigin joins the origin's sat0 to "feed", the one port through which frames enter the sky.
func (n *Network) wireOrigin(ctx context.Context) error {
	if err := n.wireGround(ctx, n.Origin, n.topology.OriginRate); err != nil {
		return err
	}
	if err := n.skyCable(ctx, n.Origin, "feed"); err != nil {
		return err
	}
	if err := n.attachToSky(ctx, n.Origin, "sky", "feed"); err != nil {
		return err
	}
	return n.Origin.ns.shape(ctx, "sat0", n.topology.SkyRate)
}

// wireStation makes the bridge of a station's own sky, and joins the station to it and to the ground.
func (n *Network) wireStation(ctx context.Context, station *Host, sky string) error {
	if err := n.hub.ip(ctx, "link add "+sky+" up type bridge mcast_snooping 0"); err != nil {
		return err
	}
	if err := n.wireGround(ctx, station, 0); err != nil {
		return err
	}
	port := "s-" + station.Name
	if err := n.skyCable(ctx, station, port); err != nil {
		return err
	}
	if err := n.attachToSky(ctx, station, sky, port); err != nil {
		return err
	}
	return station.ns.shape(ctx, "sat0", n.topology.SkyRate)
}

// wireHost joins a host to the ground, and to a sky if it has a dish.
func (n *Network) wireHost(ctx context.Context, host *Host, sky string, loss float64) error {
	if err := n.wireGround(ctx, host, n.topology.HostRate); err != nil || !host.hasDish() {
		return err
	}
	port := "s-" + host.Name
	if err := n.cable(ctx, host, "sat0", port); err != nil {
		return err
	}
	if err := host.ns.dropOutgoing(ctx); err != nil {
		return err
	}
	if err := host.ns.dropIncoming(ctx, loss, n.topology.Bursts); err != nil {
		return err
	}
	if err := n.attachToSky(ctx, host, sky, port); err != nil {
		return err
	}
	if n.topology.OneWay {
		return n.removeGround(ctx, host)
	}
	return nil
}

// removeGround takes both ends of a host's ground link down, and leaves it only its dish.
func (n *Network) removeGround(ctx context.Context, host *Host) error {
	if err := n.hub.ip(ctx, "link set g-"+host.Name+" down"); err != nil {
		return err
	}
	return host.ns.ip(ctx, "link set eth0 down", "route add default dev sat0")
}

// wireGround gives a host its eth0, shaped to the rate in each direction.
func (n *Network) wireGround(ctx context.Context, host *Host, rate units.Rate) error {
	if err := host.ns.setSysctls(); err != nil {
		return err
	}
	port := "g-" + host.Name
	if err := n.cable(ctx, host, "eth0", port); err != nil {
		return err
	}
	if err := n.hub.shape(ctx, port, rate); err != nil {
		return err
	}
	if err := host.ns.shape(ctx, "eth0", rate); err != nil {
		return err
	}
	if err := n.hub.ip(ctx, "link set "+port+" master ground up"); err != nil {
		return err
	}
	return host.ns.ip(ctx,
		"link set lo up",
		fmt.Sprintf("address add %s/16 dev eth0", host.Addr),
		"link set eth0 up",
		"route add 10.2.0.0/16 dev eth0", // for replies to an address on the sky
		"route add 224.0.0.0/4 dev eth0",
	)
}

// attachToSky adds the hub's port to a sky's bridge, and brings up the host's sat0 at the other end.
func (n *Network) attachToSky(ctx context.Context, host *Host, sky, port string) error {
	if err := n.hub.ip(ctx, fmt.Sprintf("link set %s mtu %d master %s up", port, n.skyMTU(), sky)); err != nil {
		return err
	}
	return host.ns.ip(ctx,
		fmt.Sprintf("address add %s/32 dev sat0", host.SkyAddr),
		// An offloaded batch would cross a veth whole, and be counted and lost as one frame.
		fmt.Sprintf("link set sat0 mtu %d gso_max_segs 1 up", n.skyMTU()),
	)
}

// cable joins a new device on the host to a new port on the hub.
func (n *Network) cable(ctx context.Context, host *Host, device, port string) error {
	// The namespace is named by its path, since the hub cannot see the host's process IDs.
	netns := host.ns.proc("ns/net")
	return n.hub.ip(ctx, fmt.Sprintf("link add %s type veth peer name %s netns %s", port, device, netns))
}

// skyCable joins a sender's sat0 to a port, through a relay if the sky has a delay or can be impaired.
func (n *Network) skyCable(ctx context.Context, sender *Host, port string) error {
	if n.topology.Delay == 0 && !n.topology.Impairable {
		return n.cable(ctx, sender, "sat0", port)
	}
	sat, err := sender.ns.tap("sat0")
	if err != nil {
		return err
	}
	feed, err := n.hub.tap(port)
	if err != nil {
		sat.Close()
		return err
	}
	faults := &impairer{current: n.impairment.Load, random: rand.New(rand.NewPCG(1, 1))}
	n.stopRelays = append(n.stopRelays, relay(sat, feed, n.topology.Delay, faults))
	// The longer queue keeps a relay that is short of CPU from adding loss.
	return sender.ns.ip(ctx, "link set sat0 txqueuelen 16384")
}

// awaitLinks waits until every link carries frames. The kernel acts on a new carrier in the background, up to a
// second later, and drops what is sent before then.
func (n *Network) awaitLinks(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for _, host := range n.everyone() {
		if err := poll(ctx, host.ns.linksRunning); err != nil {
			return fmt.Errorf("%s: %w", host.Name, err)
		}
	}
	if err := poll(ctx, n.hub.linksRunning); err != nil {
		return err
	}
	// A link shows as running a moment before its bridge is told. This changes nothing, but waits for the
	// kernel lock that covers both.
	return n.hub.ip(ctx, "link set sky up")
}
