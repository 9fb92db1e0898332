package lab

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
)

const (
	proxyPort = 7000
	proxyMark = 1 // marks the proxy's own sockets, whose connections must not be redirected to it again
	// proxyBuffer is small so that the proxy hides little of a link's back pressure.
	proxyBuffer = 32 << 10
)

// A proxy carries every TCP connection that the hosts open on the ground, and counts what passes.
type proxy struct {
	network *Network
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	traffic trafficCounter
}

// startProxy listens on every host, and redirects the host's outgoing TCP connections to that listener.
func (n *Network) startProxy(ctx context.Context) error {
	p := &proxy{network: n}
	p.ctx, p.stop = context.WithCancel(context.WithoutCancel(ctx))
	n.proxy = p
	for _, host := range n.Hosts {
		var listener net.Listener
		err := host.Enter(func() (err error) {
			listener, err = net.Listen("tcp4", fmt.Sprint("127.0.0.1:", proxyPort))
			return err
		})
		if err != nil {
			return err
		}
		context.AfterFunc(p.ctx, func() { listener.Close() })
		p.running.Go(func() { p.accept(host, listener) })

		rule := fmt.Sprintf("meta mark != %d ip daddr 10.1.0.0/16 meta l4proto tcp redirect to :%d",
			proxyMark, proxyPort)
		err = host.ns.batch(ctx, "nft", "-f",
			"table ip proxy {", "chain out {", "type nat hook output priority -100", rule, "}", "}")
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *proxy) close() {
	p.stop()
	p.running.Wait()
}

func (p *proxy) accept(host *Host, listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		p.running.Go(func() { p.forward(host, conn.(*net.TCPConn)) })
	}
}

// forward connects to where the host's connection was going, and copies both directions until they end.
// If it cannot connect, the host sees its connection closed, which is much like a refusal.
func (p *proxy) forward(from *Host, near *net.TCPConn) {
	defer near.Close()
	to, err := originalDestination(near)
	if err != nil {
		return
	}
	var far net.Conn
	err = from.Enter(func() (err error) {
		far, err = (&net.Dialer{Control: markSocket}).DialContext(p.ctx, "tcp4", to.String())
		return err
	})
	if err != nil {
		return
	}
	defer far.Close()
	stopWatching := context.AfterFunc(p.ctx, func() {
		near.Close()
		far.Close()
	})
	defer stopWatching()

	c := connectionCounter{
		trafficCounter: &p.traffic,
		tracker:        to.Port() == trackerPort,
		crosses:        p.network.crosses(from.Addr, to.Addr()),
	}
	copyWay := func(way int, source, destination *net.TCPConn) {
		// The errors do not matter: the buffer sizes are only hints, and CloseWrite fails only if already closed.
		_ = source.SetReadBuffer(proxyBuffer)
		_ = destination.SetWriteBuffer(proxyBuffer)
		c.follow(way, io.TeeReader(source, destination))
		_ = destination.CloseWrite()
	}
	var ways sync.WaitGroup
	ways.Go(func() { copyWay(0, near, far.(*net.TCPConn)) })
	ways.Go(func() { copyWay(1, far.(*net.TCPConn), near) })
	ways.Wait()
}

// system returns the autonomous system of an address. Hosts are assigned to systems 1 and up in turn, so that no
// system's hosts all start early or late in a race. The origin is alone in system 0.
func (n *Network) system(addr netip.Addr) int {
	for i, host := range n.Hosts {
		if host.Addr == addr {
			return 1 + i%max(1, n.topology.Systems)
		}
	}
	return 0
}

func (n *Network) crosses(a, b netip.Addr) bool { return n.system(a) != n.system(b) }
