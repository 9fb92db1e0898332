package lab

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

//go:embed peer.py
var peerScript string

// findPython returns a Python that has libtorrent. It remembers the answer, because the search would otherwise add to
// the time of a race.
var findPython = sync.OnceValues(func() (string, error) {
	// A distribution's bindings are for its own interpreter, which need not be first on the path.
	for _, python := range []string{"/usr/bin/python3", "python3"} {
		if exec.Command(python, "-I", "-c", "import libtorrent").Run() == nil {
			return python, nil
		}
	}
	return "", errors.New("python3-libtorrent is not installed")
})

// LibTorrent is plain BitTorrent on the ground: libtorrent on every host, and opentracker.
func LibTorrent() Contender {
	return Contender{
		Name: "libtorrent",
		available: func(Scenario) error {
			if _, err := findPython(); err != nil {
				return err
			}
			return installed("opentracker")
		},
		prepare: func(ctx context.Context, t *Trial) error { return t.StartStockOrigin(ctx) },
		receive: func(t *Trial, host *Host) (*receiver, error) {
			p, err := t.StartStockPeer(host)
			return &receiver{Process: p, host: host, done: Complete}, err
		},
	}
}

// StartStockPeer starts libtorrent on a host. It prints a line that matches Complete, and stays to seed. Its
// last writes may land just after that line. Each of its settings is NAME=VALUE.
func (t *Trial) StartStockPeer(host *Host, settings ...string) (*Process, error) {
	python, err := findPython()
	if err != nil {
		return nil, err
	}
	script := filepath.Join(host.Home, "peer.py")
	if err := os.WriteFile(script, []byte(peerScript), 0o644); err != nil {
		return nil, err
	}
	command := []string{python, "-I", script, t.Torrent, host.DataDir(), host.Addr.String()}
	return host.Start(append(command, settings...)...)
}

// StartStockOrigin starts opentracker and a libtorrent seed at the origin.
func (t *Trial) StartStockOrigin(ctx context.Context) error {
	if err := t.startOpentracker(ctx); err != nil {
		return err
	}
	return t.StartStockSeed(ctx)
}

// StartStockSeed starts libtorrent at the origin. It waits until the tracker knows the seed, because the first hosts
// would otherwise get an empty list of peers.
func (t *Trial) StartStockSeed(ctx context.Context) error {
	seed, err := t.StartStockPeer(t.Origin)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for _, pattern := range []string{Complete, `"event": "announced"`} {
		if _, err := seed.WaitLine(ctx, pattern); err != nil {
			return err
		}
	}
	return nil
}

func (t *Trial) startOpentracker(ctx context.Context) error {
	command, err := t.Origin.opentracker(t.InfoHash)
	if err != nil {
		return err
	}
	tracker, err := t.Origin.Start(command...)
	if err != nil {
		return err
	}
	return await(ctx, tracker, func(context.Context) error { return t.Origin.checkListening("tcp", trackerPort) })
}

// opentracker writes the list of torrents that opentracker may track on the host, and returns the command to run.
func (h *Host) opentracker(hashes ...torrentfile.Hash) ([]string, error) {
	// Debian's build tracks only listed torrents. It reads the list inside its chroot, as the user "nobody".
	root := filepath.Join(h.Home, "opentracker")
	list := filepath.Join(root, "allowed")
	var lines []byte
	for _, hash := range hashes {
		lines = fmt.Appendln(lines, hash)
	}
	if err := os.Mkdir(root, 0o755); err != nil {
		return nil, err
	}
	if err := os.WriteFile(list, lines, 0o644); err != nil {
		return nil, err
	}
	// The umask may have made them private.
	if err := os.Chmod(root, 0o755); err != nil {
		return nil, err
	}
	if err := os.Chmod(list, 0o644); err != nil {
		return nil, err
	}

	port := strconv.Itoa(trackerPort)
	return []string{
		"opentracker", "-i", h.Addr.String(), "-p", port, "-P", port, "-d", root, "-u", "nobody", "-w", "/allowed",
	}, nil
}
