package lab

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/sattorrent/sattorrent/internal/units"
)

const firstPrivateAS = 64512

// SatTorrent is the contender that runs the binary at the given absolute path. Hosts without a dish run a
// stock peer instead, and so get their copy from the same swarm.
func SatTorrent(binary string) Contender {
	return Contender{
		Name: "sattorrent",
		available: func(s Scenario) error {
			if !s.hasDish(s.Hosts - 1) {
				if _, err := findPython(); err != nil {
					return fmt.Errorf("for the hosts without a dish: %w", err)
				}
			}
			return installed(binary)
		},
		prepare: func(ctx context.Context, t *Trial) error {
			_, err := t.StartTracker(ctx, binary)
			return err
		},
		receive: func(t *Trial, host *Host) (*receiver, error) {
			if !host.hasDish() {
				p, err := t.StartStockPeer(host)
				return &receiver{Process: p, host: host, done: Complete, standIn: true}, err
			}
			if t.scenario.OneWay {
				p, err := t.StartReceiver(host, binary)
				return &receiver{Process: p, host: host, done: Complete}, err
			}
			p, err := t.StartClient(host, binary, "--seed")
			return &receiver{Process: p, host: host, done: Complete}, err
		},
	}
}

// StartTracker starts a tracker at the origin that publishes the content, and waits for /readyz. A later call finds
// the state that an earlier tracker left. The flags come after the scenario's, and so override them.
func (t *Trial) StartTracker(ctx context.Context, binary string, flags ...string) (*Process, error) {
	args := []string{
		binary, "tracker", "--no-dht",
		"--listen", t.trackerAddr(),
		"--state", t.TrackerState(),
		"--publish", t.Torrent,
		"--dir", t.Origin.DataDir(),
		"--iface", "sat0",
		"--group", Group,
		"--rate", fmt.Sprintf("%dbit", int64(t.scenario.sendRate())),
	}
	if t.scenario.Threshold != "" {
		args = append(args, "--threshold", t.scenario.Threshold)
	}
	if t.scenario.OneWay {
		key, err := t.Origin.Run(ctx, binary, "key", "--state", t.TrackerState())
		if err != nil {
			return nil, err
		}
		t.key = key
		args = append(args, "--carousel", "--expect-loss", units.Share(t.scenario.Loss).String())
	}
	if t.scenario.Located {
		var table []byte
		for _, host := range t.Hosts {
			table = fmt.Appendf(table, "%s AS%d\n", host.Addr, firstPrivateAS+t.system(host.Addr))
		}
		if err := os.WriteFile(filepath.Join(t.Origin.Home, "locations"), table, 0o644); err != nil {
			return nil, err
		}
		args = append(args, "--locations", "locations")
	}

	tracker, err := t.Origin.Start(slices.Concat(args, t.scenario.TrackerFlags, flags)...)
	if err != nil {
		return nil, err
	}
	err = await(ctx, tracker, func(ctx context.Context) error {
		_, err := t.Origin.Get(ctx, t.TrackerURL("/readyz"))
		return err
	})
	if err != nil {
		tracker.Kill()
		return nil, err
	}
	t.tracker = tracker
	return tracker, nil
}

// TrackerState is the tracker's --state folder.
func (t *Trial) TrackerState() string { return filepath.Join(t.Origin.Home, "state") }

// StartClient starts a download of the content on a host, with --json. The client prints a line that matches
// Complete and then exits, unless --seed is among the flags.
func (t *Trial) StartClient(host *Host, binary string, flags ...string) (*Process, error) {
	args := []string{binary, "add", t.Torrent, "--no-dht", "--json", "--dir", host.DataDir()}
	return host.Start(slices.Concat(args, t.scenario.ClientFlags, flags)...)
}

// StartReceiver starts 'receive' on a host, with --json, to store what the carousel of a one-way trial sends.
func (t *Trial) StartReceiver(host *Host, binary string) (*Process, error) {
	return host.Start(binary, "receive", "--group", Group, "--key", t.key, "--json", "--dir", host.DataDir())
}
