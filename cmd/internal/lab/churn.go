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

// Churn is one of each long-running program, and an endless supply of torrents and of clients that come and go.
type Churn struct {
	*Network
	Servers []Server
	binary  string
	rounds  uint64
}

// Server is one of those programs.
type Server struct {
	*Process
	Role    string
	host    *Host
	metrics string // its URL, if it has one
}

// Footprint is what a server holds.
type Footprint struct {
	Resident    units.Size
	Descriptors int
	Goroutines  int // zero if it does not tell
}

// NewChurn starts the servers. The caller must close it.
func NewChurn(ctx context.Context, binary, logDir string) (_ *Churn, err error) {
	n, err := NewNetwork(ctx, Topology{Hosts: 5, Stations: 1, SkyRate: 36e6, OriginRate: 50e6, HostRate: 20e6, Loss: 0.03}, logDir)
	if err != nil {
		return nil, err
	}
	c := &Churn{Network: n, binary: binary}
	key, err := n.Origin.Run(ctx, binary, "key")
	start := func(host *Host, metrics, ready, line string) {
		var p *Process
		if args := strings.Fields(line); err == nil {
			p, err = host.Start(append([]string{binary}, args...)...)
			c.Servers = append(c.Servers, Server{p, args[0], host, metrics})
		}
		if err == nil {
			_, err = p.WaitLine(ctx, ready)
		}
	}
	start(n.Origin, c.TrackerURL("/metrics"), "^tracking", "tracker --no-dht --dir data --station --interval 10s --public-host "+n.Origin.Addr.String()+" --token "+churnToken)
	start(n.Stations[0], "", "^connected", "uplink --iface sat0 --cache 16MiB --token "+churnToken+" --tracker "+c.TrackerURL(""))
	start(n.Hosts[0], rpcURL+"/metrics", `"ready"`, "daemon --json --no-dht --dir data --subscribe churn --tracker "+c.TrackerURL("/announce"))
	start(n.Hosts[1], "", "listening", "receive --json --dir data --key "+key)
	if err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return c, nil
}

// Round publishes a new file. One client leaves when it has that, one stays to seed and
// is killed, and one is killed on the way. Then the file is withdrawn and removed everywhere.
func (c *Churn) Round(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	c.rounds++
	name := fmt.Sprint("file", c.rounds)
	operate := func(args ...string) error {
		_, err := c.Origin.Run(ctx, slices.Concat([]string{c.binary}, args, []string{"--tracker", c.TrackerURL(""), "--token", churnToken})...)
		return err
	}
	torrent := filepath.Join(c.Origin.Home, name+".torrent")
	content, err := writeContent(filepath.Join(c.Origin.DataDir(), name), churnSize, 0, c.rounds)
	err = errors.Join(err, operate("publish", filepath.Join(c.Origin.DataDir(), name), "--tag", "churn", "--carousel", "-o", torrent))
	if err != nil {
		return err
	}
	takers := []Server{c.Servers[2], c.Servers[3]}
	for i, host := range c.Hosts[2:] {
		p, err := host.Start(c.binary, "add", torrent, "--json", "--no-dht", "--dir", "data", fmt.Sprint("--seed=", i > 0))
		if err != nil {
			return err
		}
		defer p.Kill()
		if i < 2 {
			takers = append(takers, Server{Process: p, host: host})
		} else {
			defer time.AfterFunc(time.Duration(c.rounds%10)*100*time.Millisecond, p.Kill).Stop()
		}
	}
	for _, s := range takers {
		if _, err := s.WaitLine(ctx, Complete+`.*"`+name+`"`); err != nil {
			return err
		}
		if got, err := digestOf(filepath.Join(s.host.DataDir(), name)); err != nil || got != content {
			return errors.Join(fmt.Errorf("the copy of %s on %s is wrong", name, s.host.Name), err)
		}
	}
	err = errors.Join(operate("unpublish", name), c.Hosts[0].call(ctx, `{"method":"torrent-remove","arguments":{"delete-local-data":true}}`), os.Remove(torrent))
	for _, host := range c.everyone() {
		left, _ := filepath.Glob(filepath.Join(host.DataDir(), "file*")) // the pattern is sound
		for _, path := range left {
			err = errors.Join(err, os.RemoveAll(path))
		}
	}
	return err
}

// Footprint measures a server.
func (s Server) Footprint(ctx context.Context) (f Footprint, err error) {
	open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", s.cmd.Process.Pid))
	if err != nil {
		return f, s.failure(err)
	}
	// Pages of the program's own file, and of bbolt's, are the kernel's cache.
	f.Descriptors, f.Resident = len(open), s.memory("RssAnon:")
	if s.metrics == "" {
		return f, nil
	}
	text, err := s.host.Get(ctx, s.metrics)
	_, count, _ := strings.Cut(string(text), "\ngo_goroutines ")
	count, _, _ = strings.Cut(count, "\n")
	if err == nil {
		f.Goroutines, err = strconv.Atoi(count)
	}
	return f, err
}
