package reporter

import (
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// Inventory is what a download holds. Unfinished work is counted in symbols of one channel's size.
type Inventory struct {
	Have     bitfield.Bitfield
	Deficits map[generation.Key]int    // the symbols still needed in each generation that was heard in part
	Begun    map[int]bitfield.Bitfield // the symbols on disk of each unfinished piece
}

// since returns a report of the changes from an earlier inventory. It is a full
// one if there is none, or if a piece has been lost.
func (i Inventory) since(old Inventory) announce.Report {
	if old.Have.Len() == 0 || i.Have.CountAmong(0, old.Have) < old.Have.Count() {
		return announce.Report{Full: true, Pieces: i.Have, Deficits: i.Deficits, Begun: i.Begun}
	}
	r := announce.Report{
		Pieces:   bitfield.New(i.Have.Len()),
		Deficits: changes(old.Deficits, i.Deficits, func(a, b int) bool { return a == b }),
		Begun:    changes(old.Begun, i.Begun, bitfield.Bitfield.Equal),
	}
	for piece := range i.Have.Without(old.Have) {
		r.Pieces.Set(piece)
	}
	return r
}

// changes returns the entries that differ, with the zero value for one that is gone.
func changes[K comparable, V any](was, is map[K]V, equal func(V, V) bool) map[K]V {
	changed := map[K]V{}
	for _, keys := range []map[K]V{was, is} {
		for key := range keys {
			if !equal(was[key], is[key]) {
				changed[key] = is[key]
			}
		}
	}
	return changed
}
