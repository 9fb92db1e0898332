package swarm

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"syscall"
	"time"

	"github.com/anacrolix/torrent"
)

const (
	// portAttempts bounds the search for a port that is free for TCP and UDP.
	portAttempts = 16
	// acceptPause keeps the library from spinning when descriptors run out.
	acceptPause = 50 * time.Millisecond
	// refusedUTPTimeout is how long uTP is tried with a peer that has refused TCP.
	refusedUTPTimeout = 1500 * time.Millisecond
)

// utpSocket is a UDP socket that carries uTP. Other packets, the DHT's, pass
// through its PacketConn.
type utpSocket interface {
	net.Listener
	net.PacketConn
	DialContext(ctx context.Context, network, addr string) (net.Conn, error)
}

// sockets are TCP and uTP on one port.
type sockets struct {
	tcp net.Listener
	utp utpSocket
}

func openSockets(host string, port int) (*sockets, error) {
	s, err := bind(host, port)
	for i := 1; err != nil && port == 0 && i < portAttempts; i++ {
		s, err = bind(host, port)
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("peer port %d is in use by another program: %w", port, err)
	}
	if err != nil {
		return nil, fmt.Errorf("listen for peers: %w", err)
	}
	return s, nil
}

func bind(host string, port int) (*sockets, error) {
	tcp, err := net.Listen("tcp", net.JoinHostPort(host, strconv.Itoa(port)))
	if err != nil {
		return nil, err
	}
	s := &sockets{tcp: tcp}
	s.utp, err = torrent.NewUtpSocket("udp", net.JoinHostPort(host, strconv.Itoa(s.port())), nil, silentLogger())
	if err != nil {
		closeErr := tcp.Close()
		return nil, errors.Join(err, closeErr)
	}
	return s, nil
}

func (s *sockets) port() int { return s.tcp.Addr().(*net.TCPAddr).Port }

func (s *sockets) close() error {
	tcpErr := s.tcp.Close()
	utpErr := s.utp.Close()
	return errors.Join(tcpErr, utpErr)
}

// dial prefers TCP, which is many times faster than this uTP.
func (s *sockets) dial(ctx context.Context, addr string) (net.Conn, error) {
	var d net.Dialer
	if ip := s.tcp.Addr().(*net.TCPAddr).IP; !ip.IsUnspecified() {
		d.LocalAddr = &net.TCPAddr{IP: ip}
	}
	if deadline, ok := ctx.Deadline(); ok {
		// A firewall that drops TCP must not use up uTP's time.
		d.Timeout = time.Until(deadline) / 2
	}
	c, err := d.DialContext(ctx, "tcp", addr)
	if err == nil || ctx.Err() != nil {
		return c, err
	}
	// A peer that refuses TCP is more likely to be starting up than to speak only uTP. The library does not dial it
	// again while this try lasts, so the try is kept short.
	if errors.Is(err, syscall.ECONNREFUSED) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, refusedUTPTimeout)
		defer cancel()
	}
	return s.utp.DialContext(ctx, "udp", addr)
}

// listener hands the library wrapped connections.
type listener struct {
	net.Listener
	node *Node
}

func (l listener) Accept() (net.Conn, error) {
	raw, err := l.Listener.Accept()
	if err != nil {
		time.Sleep(acceptPause)
		return nil, err
	}
	return newConn(l.node, raw, true), nil
}

// dialer is one dialer for both transports, because the library would race two.
type dialer struct{ node *Node }

func (dialer) DialerNetwork() string { return "tcp" }

func (d dialer) Dial(ctx context.Context, addr string) (net.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stop := context.AfterFunc(d.node.ctx, cancel)
	defer stop()
	raw, err := d.node.sockets.dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	return newConn(d.node, raw, false), nil
}
