package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/hostnet"
)

// shutdownGrace is how long an answer may still take once its server is told to stop.
const shutdownGrace = 2 * time.Second

// localAddress reads a flag's HOST:PORT, for a server that is meant for this host. A port alone is on loopback.
func localAddress(flag, text string) (*net.TCPAddr, error) {
	address := strings.TrimSpace(text)
	if _, err := strconv.Atoi(address); err == nil {
		address = "127.0.0.1:" + address
	}
	addr, err := hostnet.ResolveTCP(address)
	if hostnet.IsLate(err) {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	if err != nil {
		return nil, usageError{fmt.Errorf("%s %q is not a port, or a HOST:PORT", flag, text)}
	}
	return addr, nil
}

// serveLocal serves until ctx ends, and returns once every handler has, so that what they use can be closed.
func serveLocal(ctx context.Context, server *http.Server, listener net.Listener, log *slog.Logger) (err error) {
	var connections sync.WaitGroup
	server.ReadHeaderTimeout = 10 * time.Second
	server.IdleTimeout = time.Minute
	server.MaxHeaderBytes = 64 << 10
	server.ErrorLog = slog.NewLogLogger(log.Handler(), slog.LevelDebug)
	server.BaseContext = func(net.Listener) context.Context { return ctx }
	server.ConnState = func(_ net.Conn, state http.ConnState) {
		switch state {
		case http.StateNew:
			connections.Add(1)
		case http.StateClosed:
			connections.Done()
		}
	}

	serving, failed := context.WithCancel(ctx)
	var accepting sync.WaitGroup
	accepting.Go(func() {
		err = server.Serve(listener)
		failed()
	})
	<-serving.Done()

	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
	defer cancel()
	_ = server.Shutdown(grace) // Close cuts off the connections that are left
	server.Close()
	accepting.Wait()
	connections.Wait()
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}
