package main

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"sync"

	"github.com/sattorrent/sattorrent/cmd/internal/hostnet"

	"github.com/sattorrent/sattorrent/client/stream"
	"github.com/sattorrent/sattorrent/internal/hostname"
)

// playerBuffer is the size of the kernel's send buffer for a player. It is small, so that the bytes that have been
// sent tell where playback is.
const playerBuffer = 256 << 10

// serveViewer serves players and prints the state of playback, until stop is called.
func serveViewer(ctx context.Context, out *output, listener net.Listener, viewer *stream.Viewer) (stop func()) {
	bound := listener.Addr().(*net.TCPAddr).AddrPort()
	host := bound.Addr().Unmap()
	server := playerServer(viewer, host.IsLoopback())
	if host.IsUnspecified() {
		host, _ = hostnet.OwnAddress()
	}
	address := netip.AddrPortFrom(host.Unmap(), bound.Port())
	out.emit(streamEvent{Event: "ready", URL: "http://" + address.String() + viewer.Path()})

	ctx, cancel := context.WithCancel(ctx)
	var workers sync.WaitGroup
	workers.Go(func() {
		if err := serveLocal(ctx, server, listener, out.logger()); err != nil {
			out.logger().Error("players can no longer connect", "error", err)
		}
	})
	if !out.interactive() { // a terminal shows it under the progress bars
		workers.Go(func() { followPlayback(ctx, out, viewer) })
	}
	return func() {
		cancel()
		workers.Wait()
	}
}

// playerServer returns the server for players. On loopback it refuses other hosts' names, so that a web page cannot
// reach it by DNS rebinding.
func playerServer(viewer *stream.Viewer, onLoopback bool) *http.Server {
	return &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if onLoopback && !hostname.Own(r.Host) {
				http.Error(w, "this server answers only to localhost or an address", http.StatusMisdirectedRequest)
				return
			}
			viewer.ServeHTTP(w, r)
		}),
		ConnContext: func(ctx context.Context, c net.Conn) context.Context {
			_ = c.(*net.TCPConn).SetWriteBuffer(playerBuffer) // a larger one only blurs the playback point
			return ctx
		},
	}
}
