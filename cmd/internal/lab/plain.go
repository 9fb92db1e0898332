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

// Cost is what a program took.
type Cost struct {
	Time, Processor time.Duration
	PeakRSS         units.Size
}

// FetchBeside times a download on the origin itself, by a sattorrent binary, or by aria2 if
// that is empty. It checks the copy and removes it.
func (t *Trial) FetchBeside(ctx context.Context, binary string) (c Cost, err error) {
	dir := filepath.Join(t.Origin.Home, "beside")
	defer os.RemoveAll(dir)
	command := []string{binary, "add", t.Torrent, "--no-dht", "--dir", dir}
	if binary == "" {
		command = []string{"aria2c", "--enable-dht=false", "--seed-time=0", "--file-allocation=none", "--dir", dir, t.Torrent}
	}
	start := time.Now()
	p, err := t.Origin.Start(command...)
	if err != nil {
		return c, err
	}
	if _, err := p.Wait(ctx); err != nil {
		return c, err
	}
	c = Cost{time.Since(start), p.cmd.ProcessState.UserTime() + p.cmd.ProcessState.SystemTime(), p.PeakRSS()}
	if got, err := digestOf(filepath.Join(dir, filepath.Base(t.CopyPath(t.Origin)))); got != t.content {
		return c, p.failure(errors.Join(errors.New("its copy is wrong"), err))
	}
	return c, nil
}

// IdleDaemon gives a daemon so many torrents, whole or not begun, and then measures it for a time.
func (t *Trial) IdleDaemon(ctx context.Context, binary string, torrents int, whole bool, lasting time.Duration) (c Cost, err error) {
	host := t.Hosts[0]
	home, err := os.MkdirTemp(host.Home, "daemon")
	if err != nil {
		return c, err
	}
	for i := range torrents {
		path := filepath.Join(home, fmt.Sprint(i))
		if _, err := writeContent(path, 1<<20, 0, uint64(i)); err != nil {
			return c, err
		}
		metainfo, err := torrentfile.Create(ctx, path, torrentfile.Options{Trackers: []string{t.TrackerURL("/announce")}})
		if !whole {
			err = errors.Join(err, os.Remove(path))
		}
		if err := errors.Join(err, os.WriteFile(path+".torrent", metainfo, 0o644)); err != nil {
			return c, err
		}
	}
	p, err := host.Start(binary, "daemon", "--no-dht", "--dir", home, "--watch", home, "--state", filepath.Join(home, "state"))
	if err != nil {
		return c, err
	}
	defer p.Kill()
	err = await(ctx, p, func(context.Context) error {
		if added, _ := filepath.Glob(filepath.Join(home, "*.added")); len(added) < torrents {
			return fmt.Errorf("it has added %d torrents", len(added))
		}
		return nil
	})
	err = errors.Join(err, sleep(ctx, lasting/4))
	if err != nil {
		return c, err
	}
	used := p.ProcessorTime()
	err = sleep(ctx, lasting)
	return Cost{lasting, p.ProcessorTime() - used, p.PeakRSS()}, err
}
