package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
)

// Cost is the time and the memory that a program used.
type Cost struct {
	Time, Processor time.Duration
	PeakRSS         units.Size
}

// FetchOnOrigin times a download on the origin itself, so that no emulated link slows it. It runs a sattorrent
// binary, or aria2 if binary is empty. It checks the copy and removes it.
func (t *Trial) FetchOnOrigin(ctx context.Context, binary string) (c Cost, err error) {
	dir := filepath.Join(t.Origin.Home, "beside")
	defer os.RemoveAll(dir)
	command := []string{binary, "add", t.Torrent, "--no-dht", "--dir", dir}
	if binary == "" {
		command = []string{
			"aria2c", "--enable-dht=false", "--seed-time=0", "--file-allocation=none", "--dir", dir, t.Torrent,
		}
	}

	start := time.Now()
	p, err := t.Origin.Start(command...)
	if err != nil {
		return c, err
	}
	if _, err := p.Wait(ctx); err != nil {
		return c, err
	}
	c = Cost{
		Time:      time.Since(start),
		Processor: p.cmd.ProcessState.UserTime() + p.cmd.ProcessState.SystemTime(),
		PeakRSS:   p.PeakRSS(),
	}

	if got, err := digestOf(filepath.Join(dir, filepath.Base(t.CopyPath(t.Origin)))); got != t.content {
		return c, p.failure(errors.Join(errors.New("its copy is wrong"), err))
	}
	return c, nil
}

// IdleDaemon gives a daemon a number of torrents, and then measures it for the given time. If whole is true it has
// their data and seeds them. Otherwise it has none, and waits for peers.
func (t *Trial) IdleDaemon(
	ctx context.Context, binary string, torrents int, whole bool, lasting time.Duration,
) (Cost, error) {
	host := t.Hosts[0]
	home, err := os.MkdirTemp(host.Home, "daemon")
	if err != nil {
		return Cost{}, err
	}
	for i := range torrents {
		if err := t.writeSmallTorrent(ctx, filepath.Join(home, fmt.Sprint(i)), uint64(i), whole); err != nil {
			return Cost{}, err
		}
	}

	state := filepath.Join(home, "state")
	p, err := host.Start(binary, "daemon", "--no-dht", "--dir", home, "--watch", home, "--state", state)
	if err != nil {
		return Cost{}, err
	}
	defer p.Kill()
	err = await(ctx, p, func(context.Context) error {
		if added, _ := filepath.Glob(filepath.Join(home, "*.added")); len(added) < torrents {
			return fmt.Errorf("it has added %d torrents", len(added))
		}
		return nil
	})
	if err != nil {
		return Cost{}, err
	}
	// Let the work of starting end before the measurement.
	if err := sleep(ctx, lasting/4); err != nil {
		return Cost{}, err
	}

	usedBefore := p.ProcessorTime()
	err = sleep(ctx, lasting)
	return Cost{Time: lasting, Processor: p.ProcessorTime() - usedBefore, PeakRSS: p.PeakRSS()}, err
}

// writeSmallTorrent writes path.torrent for 1 MiB of content, and leaves the content at path if keepData is true.
func (t *Trial) writeSmallTorrent(ctx context.Context, path string, seed uint64, keepData bool) error {
	if _, err := writeContent(path, 1<<20, 0, seed); err != nil {
		return err
	}
	metainfo, err := torrentfile.Create(ctx, path, torrentfile.Options{Trackers: []string{t.TrackerURL("/announce")}})
	if err != nil {
		return err
	}
	if !keepData {
		if err := os.Remove(path); err != nil {
			return err
		}
	}
	return os.WriteFile(path+".torrent", metainfo, 0o644)
}
