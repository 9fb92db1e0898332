package daemon

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// Add adds a torrent, unless it is there already: then only metainfo that it lacks is taken. The change may be nil.
func (d *Daemon) Add(source client.Source, change Change) (s Status, added bool, err error) {
	if source.Torrent != nil {
		if err := d.supply(*source.Torrent); err != nil {
			return s, false, err
		}
	}
	d.saving.Lock()
	defer d.saving.Unlock()
	d.mu.Lock()
	t := d.newTorrent(source)
	position := len(d.torrents)
	if old := d.find(t.Link.Hashes...); old != nil {
		defer d.mu.Unlock()
		return d.status(old, slices.Index(d.torrents, old)), false, nil
	}
	d.mu.Unlock()
	if position >= MaxTorrents {
		return s, false, fmt.Errorf("the daemon holds its limit of %d torrents", MaxTorrents)
	}
	if change != nil {
		t.Record, err = t.altered(change)
		if err != nil {
			return s, false, err
		}
	}
	t.measure(bitfield.Bitfield{})
	if source.Torrent != nil {
		if err := d.saveMetainfo(t, source.Torrent); err != nil {
			return s, false, err
		}
	}
	if err := writeJSON(d.path(t.key, ".json"), t.Record); err != nil {
		return s, false, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.enlist(t)
	d.session.Added++
	d.schedule()
	return d.status(t, len(d.torrents)-1), true, nil
}

func (d *Daemon) newTorrent(source client.Source) *torrent {
	s := d.state.Settings
	t := &torrent{key: source.Hashes()[0], source: source, Record: Record{
		Version: formatVersion, Link: source.Magnet, Private: source.Private, Dir: s.Dir, Paused: !s.StartAdded, Added: d.nextAdded(time.Now()),
		Options: Options{Labels: []string{}, Up: s.Up, Down: s.Down, Honours: true, Ratio: s.Ratio, Idle: s.Idle},
	}}
	t.Link.Hashes = source.Hashes()
	t.Trackers = slices.Collect(slices.Chunk(source.Magnet.Trackers, 1))
	if source.Torrent != nil {
		t.Trackers = source.Torrent.Trackers
	}
	if n := len(d.torrents); n > 0 {
		t.Place = d.torrents[n-1].Place + 1
	}
	return t
}

func (d *Daemon) enlist(t *torrent) {
	d.lastID++
	t.id, t.changed, d.torrents = d.lastID, time.Now(), append(d.torrents, t)
	d.applyOptions(t)
}

// supply gives its metainfo to a torrent that was added by a link, and is still looking for it.
func (d *Daemon) supply(meta torrentfile.Torrent) error {
	d.mu.Lock()
	t := d.find(meta.SwarmHashes()...)
	looking := t != nil && t.source.Torrent == nil
	d.mu.Unlock()
	if !looking {
		return nil
	}
	t, release, err := d.hold(t.id)
	if err != nil {
		return nil //nolint:nilerr // it has been removed, and is now added anew
	}
	if t.source.Torrent != nil {
		return release()
	}
	meta.WebSeeds = slices.Concat(meta.WebSeeds, without(t.source.Magnet.WebSeeds, meta.WebSeeds))
	if err := d.saveMetainfo(t, &meta); err != nil {
		return errors.Join(err, release())
	}
	d.mu.Lock()
	t.describe(&meta)
	for _, tier := range meta.Trackers {
		tier = without(tier, slices.Concat(t.Trackers...))
		if len(tier) > 0 {
			t.Trackers = append(slices.Clip(t.Trackers), tier)
		}
	}
	d.mu.Unlock()
	return release()
}

func without(urls, known []string) []string {
	return slices.DeleteFunc(slices.Clone(urls), func(address string) bool { return slices.Contains(known, address) })
}
