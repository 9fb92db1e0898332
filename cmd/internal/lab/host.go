package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/units"
)

// A Host is one machine of a Network. It shares the caller's file system.
type Host struct {
	Name    string
	Addr    netip.Addr // on the ground
	SkyAddr netip.Addr // not valid without a dish
	Home    string     // $HOME and the working directory of its programs

	ns   *namespace
	log  *os.File
	disk units.Size

	// mu only keeps Start and close from running at the same time, so it is held across their I/O.
	mu       sync.Mutex
	watchers sync.WaitGroup
}

// DataDir is the folder in which a Trial keeps this host's copy of the content.
func (h *Host) DataDir() string { return filepath.Join(h.Home, "data") }

// Start starts a program, which ends with the network at the latest. It inherits only PATH and the Go tools'
// variables for coverage and races. To give it others, start it through env(1).
func (h *Host) Start(args ...string) (*Process, error) {
	if len(args) == 0 {
		return nil, errors.New("no program to start")
	}
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = h.Home
	cmd.Env = []string{"HOME=" + h.Home}
	for _, name := range []string{"PATH", "GOCOVERDIR", "GORACE"} {
		if value, ok := os.LookupEnv(name); ok {
			cmd.Env = append(cmd.Env, name+"="+value)
		}
	}
	p := newProcess(filepath.Base(args[0])+" on "+h.Name, cmd, h.log)

	h.mu.Lock()
	defer h.mu.Unlock()
	fmt.Fprintln(h.log, "$", cmd)
	if err := h.ns.start(cmd); err != nil {
		return nil, fmt.Errorf("starting %s: %w", p.name, err)
	}
	h.watchers.Go(p.watch)
	return p, nil
}

// Run runs a program to its end and returns its stdout. Any exit status but 0 is an error.
func (h *Host) Run(ctx context.Context, args ...string) (string, error) {
	p, err := h.Start(args...)
	if err != nil {
		return "", err
	}
	status, err := p.Wait(ctx)
	if err != nil {
		p.Kill()
		return p.Stdout(), err
	}
	if status != 0 {
		return p.Stdout(), p.failure(fmt.Errorf("exit status %d", status))
	}
	return p.Stdout(), nil
}

// Enter calls f inside the host. A socket that f itself opens belongs to the host from then on; one opened
// by a goroutine that f starts does not.
func (h *Host) Enter(f func() error) error { return h.ns.enter(f) }

// Dial connects from the host to an IP address.
func (h *Host) Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	// A name would be resolved on other threads, which are in the caller's network.
	if _, err := netip.ParseAddrPort(address); err != nil {
		return nil, fmt.Errorf("the lab has no DNS: %w", err)
	}
	err = h.Enter(func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// await polls until a starting program is ready, and gives up early if the program ends.
func await(ctx context.Context, p *Process, ready func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	err := poll(ctx, func() error {
		if p.Exited() {
			cancel()
			return p.endedEarly()
		}
		return ready(ctx)
	})
	if err != nil {
		return p.failure(fmt.Errorf("not ready: %w", err))
	}
	return nil
}

func (h *Host) hasDish() bool { return h.SkyAddr.IsValid() }

func (h *Host) close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ns.close()
	h.watchers.Wait()
	h.log.Close()
}
