package daemon

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/textfile"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const (
	watchInterval = time.Second
	maxLinkFile   = 1 << 20
)

// watch adds the files in the watch folder once they have stopped changing, and renames them.
// One that cannot be added stays, and is tried again when it changes.
func (d *Daemon) watch() {
	type sighting struct {
		stamp string
		tried bool
	}
	seen := map[string]sighting{}
	for tick, ok := time.Tick(watchInterval), true; ok; _, ok = chans.Receive(d.ctx, tick) {
		entries, _ := os.ReadDir(d.config.Watch) // it may be a mount that comes and goes
		before := seen
		seen = map[string]sighting{}
		for _, entry := range entries {
			path := filepath.Join(d.config.Watch, entry.Name())
			if strings.HasPrefix(entry.Name(), ".") || !torrentfile.IsTorrent(path) && !strings.EqualFold(filepath.Ext(path), ".magnet") {
				continue
			}
			info, err := os.Stat(path)
			if err != nil || !info.Mode().IsRegular() {
				continue
			}
			now := sighting{stamp: fmt.Sprint(info.Size(), info.ModTime())}
			now.tried = before[path].stamp == now.stamp
			if now.tried && !before[path].tried {
				if err := d.addFile(path); err != nil {
					d.config.Log.Error("a file in the watch folder cannot be used", "error", err)
				}
			}
			seen[path] = now
		}
	}
}

func (d *Daemon) addFile(path string) (err error) {
	var source client.Source
	if torrentfile.IsTorrent(path) {
		source.Torrent, err = torrentfile.Load(path)
	} else {
		source.Magnet, err = readLink(path)
	}
	if err == nil {
		_, _, err = d.Add(source, nil)
	}
	if err != nil {
		return err
	}
	d.config.Log.Info("added from the watch folder", "torrent", source.Name())
	return os.Rename(path, path+".added")
}

func readLink(path string) (torrentfile.Magnet, error) {
	text, err := textfile.Read(path, maxLinkFile)
	if err != nil {
		return torrentfile.Magnet{}, err
	}
	link, err := torrentfile.ParseMagnet(string(text))
	if err != nil {
		return link, fmt.Errorf("%s: %w", path, err)
	}
	return link, nil
}
