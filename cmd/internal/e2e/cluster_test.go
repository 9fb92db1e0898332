//go:build unix

package e2e

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/multicast"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

// balance serves the tracker's port by the others in turn. Without upgrades, each report may reach another tracker.
func (r *rig) balance(ports []int, upgrades bool) {
	var listener net.Listener
	r.Check(r.Origin.Enter(func() (err error) {
		listener, err = net.Listen("tcp", ":6969")
		return err
	}))
	var turn atomic.Int64
	transport := &http.Transport{DisableKeepAlives: true, ResponseHeaderTimeout: time.Second, DialContext: func(ctx context.Context, _, _ string) (conn net.Conn, err error) {
		for range ports {
			conn, err = r.Origin.Dial(ctx, "tcp", fmt.Sprint(r.Origin.Addr, ":", ports[int(turn.Add(1))%len(ports)]))
			if err == nil {
				break
			}
		}
		return conn, err
	}}
	server := &http.Server{Handler: &httputil.ReverseProxy{Transport: transport, ErrorLog: log.New(io.Discard, "", 0), Rewrite: func(p *httputil.ProxyRequest) {
		p.Out.URL.Scheme = "http"
		p.Out.URL.Host = "tracker"
		if !upgrades {
			p.Out.Header.Del("Upgrade")
		}
		p.SetXForwarded()
	}}}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // it fails only when it is closed
	r.T.Cleanup(func() {
		server.Close()
		serving.Wait()
	})
}

// term is an unbroken run of one sender's frames.
type term struct {
	epoch       uint32
	first, last time.Time
}

// listen returns the terms that a host has heard so far.
func (r *rig) listen(host *lab.Host) func() []term {
	var socket multicast.Receiver
	r.Check(host.Enter(func() (err error) {
		socket, err = multicast.Listen("sat0", must.Get(multicast.ParseGroup(lab.Group)))
		return err
	}))
	var mu sync.Mutex
	var terms []term
	var listening sync.WaitGroup
	listening.Go(func() {
		for batch := new(multicast.Batch); socket.Receive(batch) == nil; {
			mu.Lock()
			for datagram := range batch.All() {
				if epoch := must.Get(wire.Parse(datagram)).Seq.Epoch(); len(terms) == 0 || terms[len(terms)-1].epoch != epoch {
					terms = append(terms, term{epoch: epoch, first: time.Now()})
				}
				terms[len(terms)-1].last = time.Now()
			}
			mu.Unlock()
		}
	})
	r.T.Cleanup(func() {
		socket.Close()
		listening.Wait()
	})
	return func() []term {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(terms)
	}
}

func TestAnotherTrackerTakesOverABeamAndTwoNeverSendAtOnce(t *testing.T) {
	binary := build(t)
	for name, fault := range map[string]syscall.Signal{"killed": syscall.SIGKILL, "frozen and woken": syscall.SIGSTOP} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis := testnet.StartRedis(t)
			r := newRig(t, binary, func(s *lab.Scenario) {
				s.SkyRate = 12e6
				s.OriginRate = 4e6
				s.HostRate = 2e6
			})
			terms := r.listen(r.Hosts[0])
			ports := []int{7001, 7003, 7005}
			var trackers []*lab.Process
			for _, port := range ports {
				trackers = append(trackers, must.Get(r.Origin.Start(binary, "tracker", "--no-dht", "--store", redis.URL, "--state", fmt.Sprint(port),
					"--listen", fmt.Sprint(r.Origin.Addr, ":", port), "--trusted-proxy", r.Origin.Addr.String(),
					"--publish", r.Torrent, "--dir", r.Origin.DataDir(), "--iface", "sat0", "--rate", "12mbit")))
			}
			r.balance(ports, fault == syscall.SIGSTOP)
			r.Until(func() bool { return len(terms()) > 0 })
			r.startClients(r.Hosts)
			r.awaitAir(0.3)
			planner := trackers[slices.IndexFunc(trackers, func(p *lab.Process) bool { return strings.Contains(p.Stderr(), "now plans") })]
			r.Check(planner.Signal(fault))
			r.Until(func() bool { return len(terms()) > 1 })
			if fault == syscall.SIGSTOP {
				r.Check(planner.Signal(syscall.SIGCONT))
				r.Await(planner, "lost the beam's lease")
			}
			share := r.finish(3)
			heard := terms()
			gap := heard[1].first.Sub(heard[0].last)
			t.Logf("the beam was silent for %v; %.2f came from the sky, for %.2f of air", gap, share, r.air())
			if len(heard) != 2 || gap > 5*time.Second || share < 0.6 {
				t.Errorf("heard %+v", heard)
			}
		})
	}
}
