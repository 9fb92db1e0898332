package origin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"reflect"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const stepInterval = 250 * time.Millisecond

// edits returns what stores the entry.
func (e *entry) edits() []store.Edit {
	key := string(e.InfoHash[:])
	return []store.Edit{{Table: store.Metainfos, Key: key, Value: e.torrent.Metainfo("")}, store.Put(store.Publications, key, e.Publication)}
}

func (o *Origin) save(e *entry) error { return o.store.Write(store.Batch{Edits: e.edits()}) }

func erasure(key string) []store.Edit {
	return []store.Edit{{Table: store.Publications, Key: key}, {Table: store.Metainfos, Key: key}}
}

// restore publishes what the store holds. One whose data is wrong is kept, and shown as failed.
func (o *Origin) restore() (err error) {
	if o.shared != nil {
		if o.revision, err = o.shared.Revision(); err != nil {
			return err
		}
	}
	added, err := o.reconcile()
	for _, e := range added {
		if e.OpenBeam && o.config.OpenQuota == 0 && o.shared == nil {
			err = errors.Join(err, o.Unpublish(e.InfoHash))
		} else {
			o.revive(e)
		}
	}
	return errors.Join(err, o.ctx.Err())
}

// reconcile brings the publications and the passkeys into line with the store. It returns the entries that are yet to be started.
func (o *Origin) reconcile() (added []*entry, err error) {
	o.changing.Lock()
	defer o.changing.Unlock()
	records, err := store.ReadAll[store.Publication](o.store, store.Publications)
	if err != nil {
		return nil, err
	}
	passkeys, err := store.ReadAll[store.Passkey](o.store, store.Passkeys)
	if err != nil {
		return nil, err
	}
	// What a store has lost was not withdrawn.
	if o.shared != nil {
		if now, err := o.shared.Revision(); err != nil || now.Life != o.revision.Life {
			return nil, cmp.Or(err, errors.New("the store has just lost its data"))
		}
	}
	o.setPasskeys(passkeys)
	for _, e := range o.all() {
		switch record, ok := records[string(e.InfoHash[:])]; {
		case !ok && !e.passing:
			err = errors.Join(err, o.drop(e))
		case ok && !reflect.DeepEqual(store.Put(store.Publications, "", record), store.Put(store.Publications, "", e.Publication)):
			o.setTerms(e, record)
		}
		delete(records, string(e.InfoHash[:]))
	}
	for key, record := range records {
		metainfo, failure := o.store.Get(store.Metainfos, key)
		if failure != nil {
			return added, failure
		}
		t, failure := torrentfile.Parse(metainfo)
		if failure != nil {
			err = errors.Join(err, fmt.Errorf("the stored publication %x is damaged: %w", key, failure))
			continue
		}
		if err := o.tracker.CheckTerms(record.Terms); err != nil {
			o.config.Log.Warn("a publication is left off a beam", "torrent", t.Name, "error", err)
		}
		e := newEntry(t, record)
		o.put(e)
		added = append(added, e)
	}
	return added, err
}

// drop ends a publication here, and removes its data if the origin fetched that.
func (o *Origin) drop(e *entry) error {
	o.tracker.Advertise(e.InfoHash, o.config.SeedAddr, true)
	o.noteRemoval(removal{store.Publications, string(e.InfoHash[:]), e.Since})
	e.close()
	o.mu.Lock()
	delete(o.entries, e.InfoHash)
	o.mu.Unlock()
	o.config.Log.Info("unpublished", "torrent", e.torrent.Name, "hash", e.InfoHash)
	return os.RemoveAll(o.fetchDir(e.InfoHash))
}

// keepInStep follows what the other trackers publish, and keeps this one's seeds known to them.
func (o *Origin) keepInStep(ctx context.Context) {
	var advertised time.Time
	for tick := time.Tick(stepInterval); ; {
		now, ok := chans.Receive(ctx, tick)
		if !ok {
			return
		}
		if now.Sub(advertised) > o.tracker.Interval()/2 {
			advertised = now
			o.advertise(false)
		}
		if err := o.step(); err != nil { // the tracker's own saving tells the user
			o.config.Log.Debug("not in step with the store", "error", err)
		}
	}
}

// advertise tells the other trackers of all this one's seeds, or that they are gone.
func (o *Origin) advertise(gone bool) {
	for _, e := range o.all() {
		o.tracker.Advertise(e.InfoHash, o.config.SeedAddr, gone)
	}
}

func (o *Origin) step() error {
	now, err := o.shared.Revision()
	if err != nil || now == o.revision {
		return err
	}
	if now.Life != o.revision.Life {
		if err := o.writeBack(); err != nil {
			return err
		}
		o.revision = store.Revision{Life: now.Life, Count: "unknown"}
	}
	added, err := o.reconcile()
	for _, e := range added {
		o.spawn(func(context.Context) { o.revive(e) })
	}
	if err == nil {
		o.revision = now
	}
	return err
}

// writeBack gives a store that may have lost its data all that this tracker knows.
func (o *Origin) writeBack() error {
	o.changing.Lock()
	defer o.changing.Unlock()
	keys, err := o.store.Keys(&o.keys)
	if err != nil {
		return err
	}
	if !keys.Signing.Equal(o.keys.Signing) {
		o.config.Log.Error("a tracker that started while the store was empty has made new keys; stop all, and restore a backup or start them again")
	}
	if _, err := o.nextEpoch(); err != nil { // which it has lost too
		return err
	}
	if err := o.removeAgain(); err != nil {
		return err
	}
	var edits []store.Edit
	for site, passkey := range maps.All(o.passkeys) {
		edits = append(edits, store.Put(store.Passkeys, site, passkey))
	}
	err = o.store.Write(store.Batch{Edits: edits})
	for _, e := range o.all() {
		if !e.passing && err == nil {
			err = o.save(e)
		}
	}
	if err == nil {
		o.tracker.Rewrite()
		o.config.Log.Info("the store has been restarted or emptied, and is being written again")
	}
	return err
}
