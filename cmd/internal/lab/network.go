package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
)

// A Network is an origin and its hosts. Each has eth0, the ground, and its multicast route points there as on a real
// receiver. The origin, the stations and the hosts with a dish also have sat0, the sky, on which the hosts cannot
// send.
type Network struct {
	Origin   *Host
	Hosts    []*Host
	Stations []*Host

	topology   Topology
	logDir     string
	scratch    *scratch
	hub        *namespace // holds one bridge for the ground and one for the sky
	stopRelays []func()
	impairment atomic.Pointer[Impairment]
	proxy      *proxy
	closing    sync.Once
}

// NewNetwork builds a network, which the caller must close. Unless logDir is empty, the output of each
// host's programs is kept there, in a file named for the host.
func NewNetwork(ctx context.Context, topology Topology, logDir string) (*Network, error) {
	if err := topology.validate(); err != nil {
		return nil, err
	}
	n := &Network{topology: topology, logDir: logDir}
	if err := n.build(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("building the network: %w", err), n.Close())
	}
	return n, nil
}

// Close kills every program on the network and removes the hosts' folders.
func (n *Network) Close() (err error) {
	n.closing.Do(func() {
		for _, stop := range n.stopRelays {
			stop()
		}
		if n.proxy != nil {
			n.proxy.close()
		}
		// The hosts close together. Otherwise the programs still running would take the processor from those ending.
		var hosts sync.WaitGroup
		for _, host := range n.everyone() {
			hosts.Go(host.close)
		}
		hosts.Wait()
		if n.hub != nil {
			n.hub.close()
		}
		if n.scratch != nil {
			err = n.scratch.remove()
		}
	})
	return err
}

// TrackerURL is the address of a route, such as "/metrics", on the origin's tracker.
func (n *Network) TrackerURL(route string) string { return "http://" + n.trackerAddr() + route }

func (n *Network) trackerAddr() string {
	return netip.AddrPortFrom(n.Origin.Addr, trackerPort).String()
}

func (n *Network) everyone() []*Host {
	if n.Origin == nil {
		return nil
	}
	return slices.Concat([]*Host{n.Origin}, n.Hosts, n.Stations)
}

func (n *Network) build(ctx context.Context) (err error) {
	n.scratch, err = newScratch()
	if err != nil {
		return err
	}
	n.hub, err = newNamespace()
	if err != nil {
		return err
	}
	if err := n.hub.setSysctls(); err != nil {
		return err
	}
	// A snooping bridge would wait for joins that a dish cannot send.
	err = n.hub.ip(ctx, "link add ground up type bridge", "link add sky up type bridge mcast_snooping 0")
	if err != nil {
		return err
	}

	n.Origin, err = n.newHost("origin", 1, true)
	if err != nil {
		return err
	}
	if err := n.wireOrigin(ctx); err != nil {
		return err
	}
	for i := range n.topology.Stations {
		station, err := n.newHost(fmt.Sprint("station", i), maxHosts+2+i, true)
		if err != nil {
			return err
		}
		n.Stations = append(n.Stations, station)
		if err := n.wireStation(ctx, station, n.skyOf(i)); err != nil {
			return err
		}
	}
	for i := range n.topology.Hosts {
		host, err := n.newHost(fmt.Sprint("host", i), i+2, n.topology.hasDish(i))
		if err != nil {
			return err
		}
		n.Hosts = append(n.Hosts, host)
		if err := n.wireHost(ctx, host, n.skyOf(i), n.topology.lossAt(i)); err != nil {
			return err
		}
	}

	if n.topology.Proxied {
		if err := n.startProxy(ctx); err != nil {
			return err
		}
	}
	return n.awaitLinks(ctx)
}

// newHost makes a host that has no links yet. The number becomes the last two bytes of its addresses.
func (n *Network) newHost(name string, number int, dish bool) (host *Host, err error) {
	host = &Host{
		Name: name,
		Addr: netip.AddrFrom4([4]byte{10, 1, byte(number >> 8), byte(number)}),
		Home: filepath.Join(n.scratch.path, name),
	}
	if dish {
		host.SkyAddr = netip.AddrFrom4([4]byte{10, 2, byte(number >> 8), byte(number)})
	}
	if n.topology.Disk > 0 {
		if err := host.mountDisk(n.topology.Disk); err != nil {
			return nil, err
		}
	}
	if err := os.MkdirAll(host.DataDir(), 0o755); err != nil {
		return nil, err
	}

	logPath := os.DevNull
	if n.logDir != "" {
		if err := os.MkdirAll(n.logDir, 0o755); err != nil {
			return nil, err
		}
		logPath = filepath.Join(n.logDir, name+".log")
	}
	host.log, err = os.Create(logPath)
	if err != nil {
		return nil, err
	}
	host.ns, err = newNamespace()
	if err != nil {
		host.log.Close()
		return nil, err
	}
	return host, nil
}

func (n *Network) skyMTU() int { return cmp.Or(n.topology.MTU, 1500) }

// skyOf returns the name of the sky's bridge for the host or the station with index i.
func (n *Network) skyOf(i int) string {
	if n.topology.Stations == 0 {
		return "sky"
	}
	return fmt.Sprint("sky", i%n.topology.Stations)
}
