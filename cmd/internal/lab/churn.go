package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/internal/units"
)

const (
	churnToken = "churn"
	churnSize  = 3 << 20
)

// Churn is the network of a soak test. It runs one of each long-lived program, and each Round puts a new torrent
// and new clients through them.
type Churn struct {
	*Network
	Servers []Server // the tracker, a station, a daemon and a one-way receiver, in that order
	binary  string
	rounds  uint64
}

// Server is one of a Churn's long-lived programs.
type Server struct {
	*Process
	Role    string // its subcommand
	host    *Host
	metrics string // the URL of its metrics, or empty if it serves none
}

// Footprint is the resources that a server holds.
type Footprint struct {
	Resident    units.Size
	Descriptors int
	Goroutines  int // zero if it serves no metrics
}

// NewChurn builds the network and starts the servers. The caller must close it.
func NewChurn(ctx context.Context, binary, logDir string) (*Churn, error) {
	topology := Topology{Hosts: 5, Stations: 1, SkyRate: 36e6, OriginRate: 50e6, HostRate: 20e6, Loss: 0.03}
	n, err := NewNetwork(ctx, topology, logDir)
	if err != nil {
		return nil, err
	}
	c := &Churn{Network: n, binary: binary}
	if err := c.startServers(ctx); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return c, nil
}

func (c *Churn) startServers(ctx context.Context) error {
	key, err := c.Origin.Run(ctx, c.binary, "key")
	if err != nil {
		return err
	}
	for _, s := range []struct {
		host    *Host
		command string
		ready   string // matches the line that it prints once it has started
		metrics string
	}{
		{
			host: c.Origin,
			command: "tracker --no-dht --dir data --station --interval 10s --public-host " + c.Origin.Addr.String() +
				" --token " + churnToken,
			ready:   "^tracking",
			metrics: c.TrackerURL("/metrics"),
		},
		{
			host:    c.Stations[0],
			command: "uplink --iface sat0 --cache 16MiB --token " + churnToken + " --tracker " + c.TrackerURL(""),
			ready:   "^connected",
		},
		{
			host:    c.Hosts[0],
			command: "daemon --json --no-dht --dir data --subscribe churn --tracker " + c.TrackerURL("/announce"),
			ready:   `"ready"`,
			metrics: rpcURL + "/metrics",
		},
		{host: c.Hosts[1], command: "receive --json --dir data --key " + key, ready: "listening"},
	} {
		args := strings.Fields(s.command)
		p, err := s.host.Start(append([]string{c.binary}, args...)...)
		if err != nil {
			return err
		}
		c.Servers = append(c.Servers, Server{Process: p, Role: args[0], host: s.host, metrics: s.metrics})
		if _, err := p.WaitLine(ctx, s.ready); err != nil {
			return err
		}
	}
	return nil
}

// Round publishes a new file, which the daemon, the receiver and three new clients fetch. One client exits when it
// has the file, one stays to seed and is then killed, and one is killed at some point on the way. At the end the
// file is withdrawn, and removed everywhere.
func (c *Churn) Round(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	c.rounds++
	name := fmt.Sprint("file", c.rounds)
	path := filepath.Join(c.Origin.DataDir(), name)
	torrent := filepath.Join(c.Origin.Home, name+".torrent")
	content, err := writeContent(path, churnSize, 0, c.rounds)
	if err != nil {
		return err
	}
	if err := c.administer(ctx, "publish", path, "--tag", "churn", "--carousel", "-o", torrent); err != nil {
		return err
	}

	finishers := []Server{c.Servers[2], c.Servers[3]}
	for i, host := range c.Hosts[2:] {
		p, err := host.Start(c.binary, "add", torrent, "--json", "--no-dht", "--dir", "data",
			fmt.Sprint("--seed=", i > 0))
		if err != nil {
			return err
		}
		defer p.Kill()
		if i < 2 {
			finishers = append(finishers, Server{Process: p, host: host})
		} else {
			killer := time.AfterFunc(time.Duration(c.rounds%10)*100*time.Millisecond, p.Kill)
			defer killer.Stop()
		}
	}

	for _, s := range finishers {
		if _, err := s.WaitLine(ctx, Complete+`.*"`+name+`"`); err != nil {
			return err
		}
		if got, err := digestOf(filepath.Join(s.host.DataDir(), name)); err != nil || got != content {
			return errors.Join(fmt.Errorf("the copy of %s on %s is wrong", name, s.host.Name), err)
		}
	}
	return c.withdraw(ctx, name, torrent)
}

// administer runs an operator's command against the tracker.
func (c *Churn) administer(ctx context.Context, args ...string) error {
	login := []string{"--tracker", c.TrackerURL(""), "--token", churnToken}
	_, err := c.Origin.Run(ctx, slices.Concat([]string{c.binary}, args, login)...)
	return err
}

// withdraw unpublishes a round's file, and removes its torrent and every copy.
func (c *Churn) withdraw(ctx context.Context, name, torrent string) error {
	if err := c.administer(ctx, "unpublish", name); err != nil {
		return err
	}
	const removeAll = `{"method":"torrent-remove","arguments":{"delete-local-data":true}}`
	if err := c.Hosts[0].callRPC(ctx, removeAll); err != nil {
		return err
	}
	if err := os.Remove(torrent); err != nil {
		return err
	}
	for _, host := range c.everyone() {
		left, _ := filepath.Glob(filepath.Join(host.DataDir(), "file*")) // It fails only for a malformed pattern.
		for _, path := range left {
			if err := os.RemoveAll(path); err != nil {
				return err
			}
		}
	}
	return nil
}

// Footprint measures a server.
func (s Server) Footprint(ctx context.Context) (f Footprint, err error) {
	open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", s.cmd.Process.Pid))
	if err != nil {
		return f, s.failure(err)
	}
	f.Descriptors = len(open)
	// Mapped files are left out. The pages of the program itself and of bbolt's file are only the kernel's cache.
	f.Resident = s.memory("RssAnon:")
	if s.metrics == "" {
		return f, nil
	}

	text, err := s.host.Get(ctx, s.metrics)
	if err != nil {
		return f, err
	}
	_, count, _ := strings.Cut(string(text), "\ngo_goroutines ")
	count, _, _ = strings.Cut(count, "\n")
	f.Goroutines, err = strconv.Atoi(count)
	return f, err
}
