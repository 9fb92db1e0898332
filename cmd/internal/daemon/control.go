package daemon

import (
	"reflect"
	"slices"
	"time"
)

// Change alters a torrent's settings, given the number of its files. That is zero until the metainfo has come.
type Change func(r *Record, files int) error

// Set changes a torrent's options, its choice, or whether it is paused or forced.
func (d *Daemon) Set(id int, change Change) error {
	d.mu.Lock()
	t, err := d.byID(id)
	var r Record
	if err == nil {
		r, err = t.altered(change)
	}
	if err != nil {
		d.mu.Unlock()
		return err
	}
	if !reflect.DeepEqual(r.Choice, t.Choice) && t.run != nil {
		t.run.cancel()
	}
	if !slices.EqualFunc(r.Trackers, t.Trackers, slices.Equal) {
		r.Edited = time.Now()
	}
	r.Finished = r.Finished && r.Paused
	if !r.Paused {
		t.retry = time.Time{}
	}
	t.Record = r
	t.changed = time.Now()
	t.measure(t.have)
	d.applyOptions(t)
	d.schedule()
	d.mu.Unlock()
	return d.save(t)
}

// Reannounce announces a running torrent at once.
func (d *Daemon) Reannounce(id int) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	t, err := d.byID(id)
	if err == nil && t.run != nil && t.run.download != nil {
		t.run.download.Reannounce()
	}
	return err
}

// Requeue moves a torrent in the queue.
func (d *Daemon) Requeue(id, position int) error {
	d.mu.Lock()
	t, err := d.byID(id)
	if err != nil {
		d.mu.Unlock()
		return err
	}
	others := slices.DeleteFunc(d.torrents, func(other *torrent) bool { return other == t })
	position = max(0, min(position, len(others)))
	d.torrents = slices.Insert(others, position, t)
	var moved []*torrent
	for i, other := range d.torrents {
		if other.Place != i {
			other.Place, other.changed, moved = i, time.Now(), append(moved, other)
		}
	}
	d.schedule()
	d.mu.Unlock()
	return d.save(moved...)
}
