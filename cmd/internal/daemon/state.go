package daemon

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gofrs/flock"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/internal/atomicfile"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const formatVersion = 1

// state is what is stored of the daemon as a whole.
type state struct {
	Version  int      `json:"version"`
	Settings Settings `json:"settings"`
	Totals   Totals   `json:"totals"` // of earlier runs
	// Subscribed is what subscriptions have added and the trackers still publish, so that one which is removed
	// stays away.
	Subscribed map[string][]torrentfile.Hash `json:"subscribed,omitempty"` // by the tracker's host
}

func (d *Daemon) statePath() string { return filepath.Join(d.config.State, "daemon.json") }

func (d *Daemon) path(key torrentfile.Hash, extension string) string {
	return filepath.Join(d.config.State, "torrents", key.String()+extension)
}

// MetainfoPath returns where a torrent's .torrent is kept.
func (d *Daemon) MetainfoPath(s Status) string { return d.path(s.Key, ".torrent") }

func readJSON[T state | Record](path string, to *T, version *int) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(data, to); *version > formatVersion {
		return fmt.Errorf("%s was written by a later release", path)
	} else if err != nil {
		return fmt.Errorf("%s is damaged: %w", path, err)
	}
	return nil
}

func writeJSON[T state | Record](path string, v T) error {
	data, err := json.MarshalIndent(v, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.Write(path, append(data, '\n'), 0o600)
}

// load leaves a torrent whose files are damaged out, and leaves those files alone.
func (d *Daemon) load() error {
	dir := d.config.State
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	d.lock = flock.New(filepath.Join(dir, "lock"))
	if mine, err := d.lock.TryLock(); !mine {
		return cmp.Or(err, fmt.Errorf("another daemon is using %s; give this one a --state of its own", dir))
	}
	d.state = state{Version: formatVersion, Settings: defaultSettings(), Subscribed: map[string][]torrentfile.Hash{}}
	if err := readJSON(d.statePath(), &d.state, &d.state.Version); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return errors.Join(err, d.lock.Unlock())
	}
	entries, _ := os.ReadDir(filepath.Join(dir, "torrents")) // there may be none yet
	var all []*torrent
	for _, entry := range entries {
		name, isRecord := strings.CutSuffix(entry.Name(), ".json")
		if key, err := torrentfile.ParseHash(name); isRecord && err == nil {
			if t, err := d.loadTorrent(key); err != nil {
				d.config.Log.Error("a torrent is left out; adding it again keeps its data", "error", err)
			} else {
				all = append(all, t)
			}
		}
	}
	slices.SortFunc(all, func(a, b *torrent) int { return cmp.Or(a.Place-b.Place, a.Added.Compare(b.Added)) })
	for _, t := range all {
		d.enlist(t)
	}
	return nil
}

func (d *Daemon) loadTorrent(key torrentfile.Hash) (*torrent, error) {
	t := &torrent{key: key}
	path := d.path(key, ".json")
	if err := readJSON(path, &t.Record, &t.Version); err != nil {
		return nil, err
	}
	meta, err := torrentfile.Load(d.path(key, ".torrent"))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	files := 0
	t.source = (client.Source{Torrent: meta, Magnet: t.Link, Private: t.Private})
	if meta != nil {
		files = len(meta.Files)
	}
	if err := t.check(files); err != nil || !slices.Contains(t.Link.Hashes, key) {
		return nil, fmt.Errorf("%s is damaged: %w", path, cmp.Or(err, errors.New("its hash is wrong")))
	}
	pieces := cursor.New(t.Pieces)
	t.measure(bitfield.Read(&pieces, torrentfile.MaxPieces))
	return t, nil
}

func (d *Daemon) saveState() error {
	d.saving.Lock()
	defer d.saving.Unlock()
	d.mu.Lock()
	s := d.state
	_, s.Totals = d.totals()
	s.Subscribed = maps.Clone(s.Subscribed)
	d.mu.Unlock()
	return writeJSON(d.statePath(), s)
}

func (d *Daemon) saveMetainfo(t *torrent, meta *torrentfile.Torrent) error {
	return atomicfile.Write(d.path(t.key, ".torrent"), meta.Metainfo(""), 0o600)
}

// save writes some torrents' records, or removes those of one that is gone.
func (d *Daemon) save(torrents ...*torrent) (err error) {
	d.saving.Lock()
	defer d.saving.Unlock()
	for _, t := range torrents {
		d.mu.Lock()
		r := t.Record
		gone := t.gone
		successor := d.find(t.key)
		r.Pieces = t.have.Append(nil)
		t.unsaved = false
		d.mu.Unlock()
		if !gone {
			err = errors.Join(err, writeJSON(d.path(t.key, ".json"), r))
		} else if successor == nil || successor.key != t.key {
			err = errors.Join(err, os.RemoveAll(d.path(t.key, ".json")), os.RemoveAll(d.path(t.key, ".torrent")))
		}
	}
	return err
}

func (d *Daemon) logUnsaved(err error) {
	if err != nil {
		d.config.Log.Error("the state cannot be saved", "error", err)
	}
}
