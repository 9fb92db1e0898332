package httpapi

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pires/go-proxyproto"

	"github.com/sattorrent/sattorrent/tracker/access"
)

const (
	maxHeaderSize = 16 << 10
	headerTimeout = 10 * time.Second
	idleTimeout   = 30 * time.Second
)

// Server says how connections are accepted. The zero value serves plain HTTP with no limits.
type Server struct {
	TLS *tls.Config // nil for none
	// Connections bounds the open connections, and AddressConnections those from one address. Zero is no limit.
	Connections, AddressConnections int
	Log                             *slog.Logger // nil for none
}

// Listen opens a port for Serve.
func Listen(ctx context.Context, addr *net.TCPAddr) (net.Listener, error) {
	// Every connection has a deadline, and keep-alives would cost each announce four system calls.
	config := net.ListenConfig{KeepAlive: -1}
	config.SetMultipathTCP(false)
	return config.Listen(ctx, "tcp", addr.String())
}

// Serve serves until ctx ends, and closes the listener.
func (s Server) Serve(ctx context.Context, listener net.Listener, h *Handler) error {
	listener = &limiter{
		Listener: listener,
		most:     int64(s.Connections),
		from:     access.NewTally(s.AddressConnections),
		proxies:  h.Proxies,
	}
	if len(h.Proxies) > 0 {
		listener = withProxyProtocol(listener, h.Proxies)
	}
	if s.TLS != nil { // no protocol is offered, so it is HTTP/1.1, which can be upgraded to a stream of reports
		listener = tls.NewListener(listener, s.TLS)
	}

	log := cmp.Or(s.Log, slog.New(slog.DiscardHandler))
	server := &http.Server{
		Handler:        h,
		MaxHeaderBytes: maxHeaderSize,
		ReadTimeout:    headerTimeout,
		WriteTimeout:   time.Minute,
		IdleTimeout:    idleTimeout,
		BaseContext:    func(net.Listener) context.Context { return ctx },
		ErrorLog:       slog.NewLogLogger(log.Handler(), slog.LevelDebug), // any stranger can cause a line
	}
	stop := context.AfterFunc(ctx, func() { server.Close() })
	defer stop()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serving HTTP: %w", err)
	}
	return nil
}

// withProxyProtocol lets the trusted proxies, and nobody else, name the client in a PROXY protocol header.
func withProxyProtocol(listener net.Listener, proxies access.Proxies) net.Listener {
	policy := func(o proxyproto.ConnPolicyOptions) (proxyproto.Policy, error) {
		if proxies.Trust(addrOf(o.Upstream)) {
			return proxyproto.USE, nil
		}
		return proxyproto.SKIP, nil
	}
	return &proxyproto.Listener{Listener: listener, ReadHeaderTimeout: headerTimeout, ConnPolicy: policy}
}

func addrOf(addr net.Addr) netip.Addr {
	tcp, _ := addr.(*net.TCPAddr)
	return tcp.AddrPort().Addr().Unmap().WithZone("")
}

// limiter is a listener that closes a new connection at once if it is past a limit.
type limiter struct {
	net.Listener
	most    int64
	open    atomic.Int64
	from    *access.Tally
	proxies access.Proxies
}

func (l *limiter) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		from := addrOf(conn.RemoteAddr())
		if !l.hasRoom(from) {
			conn.Close()
			continue
		}
		l.open.Add(1)
		l.from.Add(from, 1)
		return &counted{Conn: conn, limiter: l, from: from}, nil
	}
}

// hasRoom reports whether an address may open another connection. The total limit spares this host, so that the
// operator always gets in. The limit for one address spares proxies, which carry many clients.
func (l *limiter) hasRoom(from netip.Addr) bool {
	if l.most > 0 && l.open.Load() >= l.most && !from.IsLoopback() {
		return false
	}
	return !l.from.Full(from) || l.proxies.Trust(from)
}

// counted is a connection that counts against the limits until it is closed.
type counted struct {
	net.Conn
	limiter *limiter
	from    netip.Addr
	closing sync.Once
}

func (c *counted) Close() error {
	c.closing.Do(func() {
		c.limiter.open.Add(-1)
		c.limiter.from.Add(c.from, -1)
	})
	return c.Conn.Close()
}
