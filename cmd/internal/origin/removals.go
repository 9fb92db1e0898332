package origin

import (
	"time"

	"github.com/sattorrent/sattorrent/tracker/store"
)

// maxRemovals is how many of the latest are remembered.
const maxRemovals = 10_000

// removal is a publication or a passkey that has gone. A shared store that comes back at
// an older snapshot has it again, and it must not come back to life.
type removal struct {
	table store.Table
	key   string
	since time.Time // tells it from a later one of that key
}

// noteRemoval needs o.changing to be held.
func (o *Origin) noteRemoval(r removal) {
	if o.shared != nil {
		o.removals = append(o.removals[max(0, len(o.removals)+1-maxRemovals):], r)
	}
}

// removeAgain removes from the store what has come back.
func (o *Origin) removeAgain() error {
	publications, err := store.ReadAll[store.Publication](o.store, store.Publications)
	if err != nil {
		return err
	}
	passkeys, err := store.ReadAll[store.Passkey](o.store, store.Passkeys)
	if err != nil {
		return err
	}
	var edits []store.Edit
	for _, r := range o.removals {
		if p, ok := passkeys[r.key]; ok && r.table == store.Passkeys && p.Since.Equal(r.since) {
			edits = append(edits, store.Edit{Table: store.Passkeys, Key: r.key})
		} else if p, ok := publications[r.key]; ok && r.table == store.Publications && p.Since.Equal(r.since) {
			edits = append(edits, erasure(r.key)...)
		}
	}
	return o.store.Write(store.Batch{Edits: edits})
}
