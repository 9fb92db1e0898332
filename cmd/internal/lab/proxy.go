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
	proxyMark = 1 // on the proxy's own sockets, which must not be sent back to it
	// proxyBuffer is small so that the proxy hides little of a link's back pressure.
	proxyBuffer = 32 << 10
)

// A proxy carries every TCP connection that the hosts open on the ground, and counts what passes.
type proxy struct {
	network *Network
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	talk    talkCounter
}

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
		p.running.Go(func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				p.running.Go(func() { p.carry(host, conn.(*net.TCPConn)) })
			}
		})
		err = host.ns.batch(ctx, "nft", "-f", "table ip proxy {", "chain out {", "type nat hook output priority -100",
			fmt.Sprintf("meta mark != %d ip daddr 10.1.0.0/16 meta l4proto tcp redirect to :%d", proxyMark, proxyPort), "}", "}")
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

func (p *proxy) carry(from *Host, near *net.TCPConn) {
	defer near.Close()
	to, err := originalDestination(near)
	var far net.Conn
	if err == nil {
		err = from.Enter(func() (err error) {
			far, err = (&net.Dialer{Control: markSocket}).DialContext(p.ctx, "tcp4", to.String())
			return err
		})
	}
	if err != nil {
		return // the host sees its connection closed, as good as refused
	}
	defer far.Close()
	defer context.AfterFunc(p.ctx, func() {
		near.Close()
		far.Close()
	})()

	c := conversation{talkCounter: &p.talk, tracker: to.Port() == trackerPort, crosses: p.network.crosses(from.Addr, to.Addr())}
	var ways sync.WaitGroup
	for way, ends := range [][2]*net.TCPConn{{near, far.(*net.TCPConn)}, {far.(*net.TCPConn), near}} {
		ways.Go(func() {
			// The buffers are hints, and a close that fails finds the connection closed.
			_ = ends[0].SetReadBuffer(proxyBuffer)
			_ = ends[1].SetWriteBuffer(proxyBuffer)
			c.follow(way, io.TeeReader(ends[0], ends[1]))
			_ = ends[1].CloseWrite()
		})
	}
	ways.Wait()
}

// system returns the autonomous system of an address, from 1 up. Hosts are dealt out in turn, so that each
// system's hosts start throughout a race. The origin is alone in system 0.
func (n *Network) system(addr netip.Addr) int {
	for i, host := range n.Hosts {
		if host.Addr == addr {
			return 1 + i%max(1, n.topology.Systems)
		}
	}
	return 0
}

func (n *Network) crosses(a, b netip.Addr) bool { return n.system(a) != n.system(b) }
