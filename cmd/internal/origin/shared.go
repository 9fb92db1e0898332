package origin

import (
	"context"
	"time"

	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/tracker/store"
)

// stepInterval is how often a shared store is asked for changes.
const stepInterval = 250 * time.Millisecond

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
	addr := o.seedAddr()
	for _, e := range o.all() {
		o.tracker.Advertise(e.InfoHash, addr, gone)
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
	for site, passkey := range o.passkeys {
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
