package origin

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/sattorrent/sattorrent/internal/phase"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// edits returns what stores the entry.
func (e *entry) edits() []store.Edit {
	key := string(e.InfoHash[:])
	return []store.Edit{{Table: store.Metainfos, Key: key, Value: e.torrent.Metainfo("")}, store.Put(store.Publications, key, e.Publication)}
}

// save stores an entry, with its stream id. The caller holds o.changing.
func (o *Origin) save(e *entry) error {
	if err := o.reserveStream(e); err != nil {
		return err
	}
	return o.store.Write(store.Batch{Edits: e.edits()})
}

func erasure(key string) []store.Edit {
	return []store.Edit{{Table: store.Publications, Key: key}, {Table: store.Metainfos, Key: key}}
}

// sameRecord compares two as they are stored, since reading one back changes its times' zones.
func sameRecord(a, b store.Publication) bool {
	return bytes.Equal(store.Put(store.Publications, "", a).Value, store.Put(store.Publications, "", b).Value)
}

// restore publishes what the store holds. One whose data is wrong is kept, and shown as failed.
func (o *Origin) restore() (err error) {
	if o.shared != nil {
		o.revision, err = o.shared.Revision()
		if err != nil {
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

// reconcile brings the publications and the passkeys into line with the store. It returns the entries that are
// yet to be started.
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
		case ok && !sameRecord(record, e.Publication):
			o.setTerms(e, record)
		}
		delete(records, string(e.InfoHash[:]))
	}
	for key, record := range records {
		metainfo, failure := o.store.Get(store.Metainfos, key)
		if failure != nil {
			return added, failure
		}
		reading := phase.Start(o.ctx, o.config.Log, "reading a stored publication", 0)
		t, failure := torrentfile.Parse(metainfo)
		reading.End()
		if errors.Is(failure, torrentfile.ErrMalformed) { // an earlier release took some such torrents
			o.config.Log.Error("a stored publication is left out", "hash", fmt.Sprintf("%x", key), "error", failure)
			continue
		}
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
	// Of two that want one stream id, the older has it, whichever of them is checked first.
	slices.SortFunc(added, func(a, b *entry) int { return a.Since.Compare(b.Since) })
	for _, e := range added {
		_ = o.reserveStream(e) // its start tries again, and reports a failure
	}
	return added, err
}

// drop ends a publication here, and removes its data if the origin fetched that.
func (o *Origin) drop(e *entry) error {
	o.tracker.Advertise(e.InfoHash, o.seedAddr(), true)
	o.noteRemoval(removal{store.Publications, string(e.InfoHash[:]), e.Since})
	e.close()
	o.mu.Lock()
	delete(o.entries, e.InfoHash)
	o.mu.Unlock()
	o.config.Log.Info("unpublished", "torrent", e.torrent.Name, "hash", e.InfoHash)
	return os.RemoveAll(o.fetchDir(e.InfoHash))
}
