package httpapi

import (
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

// Server says how connections are taken.
type Server struct {
	TLS *tls.Config // nil for none
	// Connections and AddressConnections bound those that are open, in all and from one address; zero is no limit.
	Connections, AddressConnections int
	Log                             *slog.Logger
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
	listener = &limiter{Listener: listener, most: int64(s.Connections), from: access.NewTally(s.AddressConnections), proxies: h.Proxies}
	if len(h.Proxies) > 0 {
		listener = &proxyproto.Listener{Listener: listener, ReadHeaderTimeout: headerTimeout, ConnPolicy: func(o proxyproto.ConnPolicyOptions) (proxyproto.Policy, error) {
			if h.Proxies.Trust(addrOf(o.Upstream)) {
				return proxyproto.USE, nil
			}
			return proxyproto.SKIP, nil
		}}
	}
	if s.TLS != nil { // with no protocol offered it is HTTP/1.1, whose connections can be upgraded
		listener = tls.NewListener(listener, s.TLS)
	}
	server := &http.Server{
		Handler: h, MaxHeaderBytes: maxHeaderSize, ReadTimeout: headerTimeout, WriteTimeout: time.Minute, IdleTimeout: idleTimeout,
		BaseContext: func(net.Listener) context.Context { return ctx },
		ErrorLog:    slog.NewLogLogger(s.Log.Handler(), slog.LevelDebug), // any stranger can cause a line
	}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serving HTTP: %w", err)
	}
	return nil
}

func addrOf(addr net.Addr) netip.Addr {
	tcp, _ := addr.(*net.TCPAddr)
	return tcp.AddrPort().Addr().Unmap().WithZone("")
}

// limiter closes the connections that are past a limit as they come. This host's are let in, so that its
// operator always is.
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
		if l.most > 0 && l.open.Load() >= l.most && !from.IsLoopback() || l.from.Full(from) && !l.proxies.Trust(from) {
			conn.Close()
			continue
		}
		l.open.Add(1)
		l.from.Add(from, 1)
		return &counted{Conn: conn, limiter: l, from: from}, nil
	}
}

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
