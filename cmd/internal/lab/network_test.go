package lab

import (
	"context"
	"io"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"
)

// requireLab skips the test under -short, and where the lab cannot be built.
func requireLab(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("building a network is slow")
	}
	if err := Available(); err != nil {
		t.Skip(err)
	}
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		check(t, err)
		return value
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func withDeadline(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

// network builds a network that lasts until the test ends, and makes the test parallel.
func network(t *testing.T, topology Topology) *Network {
	t.Helper()
	requireLab(t)
	t.Parallel()
	n := must(NewNetwork(withDeadline(t), topology, ""))(t)
	t.Cleanup(func() { check(t, n.Close()) })
	return n
}

// joinSky opens a socket that has joined the group on sat0, and sends there too.
func joinSky(t *testing.T, host *Host) (conn *net.UDPConn) {
	t.Helper()
	check(t, host.Enter(func() error {
		sat, err := net.InterfaceByName("sat0")
		if err != nil {
			return err
		}
		conn, err = net.ListenMulticastUDP("udp4", sat, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(Group)))
		return err
	}))
	t.Cleanup(func() { conn.Close() })
	check(t, conn.SetReadBuffer(4<<20))
	return conn
}

func send(t *testing.T, conn *net.UDPConn, size int) {
	t.Helper()
	must(conn.WriteToUDPAddrPort(make([]byte, size), netip.MustParseAddrPort(Group)))(t)
}

// heard counts the datagrams that come before a silence.
func heard(conn *net.UDPConn) (count int) {
	buffer := make([]byte, 2048)
	for {
		_ = conn.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
		if _, err := conn.Read(buffer); err != nil {
			return count
		}
		count++
	}
}

func TestEachDishLosesItsOwnShare(t *testing.T) {
	n := network(t, Topology{Hosts: 4, Dishes: 3, Loss: 0.5, HostLoss: map[int]float64{1: 0, 2: 1}})
	origin := joinSky(t, n.Origin)
	half := joinSky(t, n.Hosts[0])
	all := joinSky(t, n.Hosts[1])
	none := joinSky(t, n.Hosts[2])
	for range 200 {
		send(t, origin, 100)
	}

	// The bounds are seven standard deviations from the mean.
	if got := heard(half); got < 50 || got > 150 {
		t.Errorf("at a loss of 50%%, heard %d of 200", got)
	}
	if got := heard(all); got != 200 {
		t.Errorf("without loss, heard %d of 200", got)
	}
	if got := heard(none); got != 0 {
		t.Errorf("at a loss of 100%%, heard %d of 200", got)
	}
	if _, err := n.Hosts[3].Run(withDeadline(t), "ip", "link", "show", "sat0"); err == nil {
		t.Error("a host without a dish has sat0")
	}
	const frames, joins = 200 * (100 + 42), 500
	if air := must(n.Counters())(t).Air; air < frames || air > frames+joins {
		t.Errorf("air is %d bytes, want %d", air, frames)
	}
}

func TestBurstsRepeat(t *testing.T) {
	n := network(t, Topology{Hosts: 1, Bursts: Bursts{Pass: 15, Drop: 5}})
	dish := joinSky(t, n.Hosts[0])
	origin := joinSky(t, n.Origin)
	for range 100 {
		send(t, origin, 100)
	}
	// The origin's two IGMP reports take turns in the pattern too.
	if got := heard(dish); got < 73 || got > 77 {
		t.Errorf("heard %d of 100, want 75", got)
	}
}

func TestSkyIsOneWayAndCanBeCut(t *testing.T) {
	n := network(t, Topology{Hosts: 1})
	origin := joinSky(t, n.Origin)
	dish := joinSky(t, n.Hosts[0])
	send(t, dish, 100)
	if heard(origin) != 0 {
		t.Error("the origin heard a dish")
	}
	check(t, n.CutSky(withDeadline(t)))
	send(t, origin, 100)
	if heard(dish) != 0 {
		t.Error("heard a sky that was cut")
	}
	check(t, n.RestoreSky(withDeadline(t)))
	send(t, origin, 100)
	if heard(dish) != 1 {
		t.Error("did not hear the restored sky")
	}
}

func TestSmallMTUFragments(t *testing.T) {
	n := network(t, Topology{Hosts: 1, MTU: 600})
	dish := joinSky(t, n.Hosts[0])
	send(t, joinSky(t, n.Origin), 1400)
	got := heard(dish)
	fragments := must(n.Hosts[0].Fragments())(t)
	if got != 1 || fragments != 3 {
		t.Errorf("heard %d datagrams in %d fragments, want 1 in 3", got, fragments)
	}
}

func TestSkyIsDelayedAndShaped(t *testing.T) {
	if _, err := os.Stat("/dev/net/tun"); err != nil {
		t.Skip(err)
	}
	const delay, datagrams = 300 * time.Millisecond, 60
	n := network(t, Topology{Hosts: 1, SkyRate: 2e6, Delay: delay})
	origin := joinSky(t, n.Origin)
	dish := joinSky(t, n.Hosts[0])
	check(t, dish.SetReadDeadline(time.Now().Add(10*time.Second)))
	start := time.Now()
	for range datagrams {
		send(t, origin, 1400)
	}
	var arrivals []time.Duration
	for range datagrams {
		must(dish.Read(make([]byte, 2048)))(t)
		arrivals = append(arrivals, time.Since(start))
	}
	queued := n.topology.SkyRate.Time(datagrams*1400 - 64<<10) // what the shaper's burst does not cover
	first := arrivals[0]
	last := arrivals[datagrams-1]
	if first < delay || last < delay+queued {
		t.Errorf("arrivals from %v to %v, want from %v to %v at the earliest", first, last, delay, delay+queued)
	}
}

func TestGroundIsShapedEachWay(t *testing.T) {
	const size = 256 << 10
	n := network(t, Topology{Hosts: 1, Dishes: NoDishes, HostRate: 5e6})
	var listener net.Listener
	check(t, n.Origin.Enter(func() (err error) {
		listener, err = net.Listen("tcp4", n.Origin.Addr.String()+":0")
		return err
	}))
	defer listener.Close()
	host := must(n.Hosts[0].Dial(withDeadline(t), "tcp4", listener.Addr().String()))(t)
	defer host.Close()
	origin := must(listener.Accept())(t)
	defer origin.Close()

	for way, ends := range map[string][2]net.Conn{"down": {origin, host}, "up": {host, origin}} {
		check(t, ends[1].SetReadDeadline(time.Now().Add(20*time.Second)))
		start := time.Now()
		written := make(chan error, 1)
		go func() {
			_, err := ends[0].Write(make([]byte, size))
			written <- err
		}()
		must(io.CopyN(io.Discard, ends[1], size))(t)
		check(t, <-written)
		took := time.Since(start)
		if least := n.topology.HostRate.Time(size - 64<<10); took < least {
			t.Errorf("%s took %v, want at least %v", way, took, least)
		}
	}
	if ground := must(n.Counters())(t).Ground; ground < 2*size || ground > 3*size {
		t.Errorf("ground is %d bytes, want a little over %d", ground, 2*size)
	}
}
