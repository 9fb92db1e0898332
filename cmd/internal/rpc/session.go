package rpc

import (
	"encoding/json"
	"errors"
	"maps"
	"math"
	"path/filepath"
	"slices"

	"github.com/sattorrent/sattorrent/cmd/internal/daemon"
)

// facts are the settings that cannot be changed.
func (s *server) facts() object {
	free, _, _ := diskSpace(s.Daemon.Settings().Dir)
	facts := object{
		"version": encode("4.0.0 (SatTorrent)"), "rpc-version": encode(17), "rpc-version-minimum": encode(14), "rpc-version-semver": encode("5.3.0"),
		"session-id": encode(s.token), "config-dir": encode(s.State), "download-dir-free-space": encode(free),
		"peer-port": encode(s.Daemon.Site().Node.Port()), "dht-enabled": encode(s.DHT),
		"peer-limit-per-torrent": encode(peerLimit), "peer-limit-global": encode(math.MaxUint16),
		// Remotes send these back through spin boxes, which change a value outside Transmission's range.
		"seed-queue-size": encode(10), "queue-stalled-minutes": encode(30),
		"units": json.RawMessage(`{"speed-units":["kB/s","MB/s","GB/s","TB/s"],"speed-bytes":1000,"size-units":["kB","MB","GB","TB"],` +
			`"size-bytes":1000,"memory-units":["KiB","MiB","GiB","TiB"],"memory-bytes":1024}`),
	}
	for value, keys := range map[string][]string{
		`true`: {"pex-enabled", "utp-enabled", "rename-partial-files"},
		`false`: {
			"alt-speed-time-enabled", "blocklist-enabled", "incomplete-dir-enabled", "lpd-enabled", "peer-port-random-on-start", "port-forwarding-enabled",
			"queue-stalled-enabled", "script-torrent-done-enabled", "seed-queue-enabled", "trash-original-torrent-files",
		},
		`0`:  {"alt-speed-time-begin", "alt-speed-time-end", "alt-speed-time-day", "blocklist-size", "cache-size-mb"},
		`""`: {"blocklist-url", "incomplete-dir", "script-torrent-done-filename", "default-trackers"},
	} {
		for _, key := range keys {
			facts[key] = json.RawMessage(value)
		}
	}
	return facts
}

func (s *server) sessionGet(args object) (object, error) {
	var asked struct{ Fields []string }
	all := s.facts()
	maps.Copy(all, objectOf(s.Daemon.Settings()))
	err := read(args, &asked)
	maps.DeleteFunc(all, func(key string, _ json.RawMessage) bool {
		return len(asked.Fields) > 0 && !slices.Contains(asked.Fields, key)
	})
	return all, err
}

func (s *server) sessionSet(args object) error {
	known := objectOf(daemon.Settings{})
	if err := refuseOthers(args, known, s.facts()); err != nil {
		return err
	}
	soften(args, known)
	return s.Daemon.Configure(func(settings *daemon.Settings) error { return read(args, settings) })
}

func (s *server) sessionStats() object {
	all := s.Daemon.List()
	var rates daemon.Rates
	paused := 0
	for _, t := range all {
		rates.UpRate += t.UpRate
		rates.DownRate += t.DownRate
		if t.Stage == daemon.Stopped {
			paused++
		}
	}
	session, ever := s.Daemon.Totals()
	return object{
		"torrentCount": encode(len(all)), "pausedTorrentCount": encode(paused), "activeTorrentCount": encode(len(all) - paused),
		"uploadSpeed": encode(rates.UpRate), "downloadSpeed": encode(rates.DownRate), "current-stats": encode(session), "cumulative-stats": encode(ever),
	}
}

func freeSpace(args object) (object, error) {
	var asked struct{ Path string }
	if err := read(args, &asked); err != nil || !filepath.IsAbs(asked.Path) {
		return nil, errors.New("the path is not absolute")
	}
	free, total, err := diskSpace(asked.Path)
	return object{"path": encode(asked.Path), "size-bytes": encode(free), "total_size": encode(total)}, err
}
