package client

import (
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// inventory is what a download holds, in the terms of one sky.
type inventory struct {
	have     bitfield.Bitfield
	deficits map[generation.Key]int
	begun    map[int]bitfield.Bitfield
}

// inventory looks in the order that symbols move, from memory to the shelf to
// whole pieces, so that none is missed on its way.
func (d *Download) inventory(c announce.Channel) inventory {
	if c.MetadataOnly {
		return inventory{have: d.store.Have()}
	}
	i := inventory{deficits: map[generation.Key]int{}}
	for _, u := range d.assembler.Unfinished() {
		// Half the limit, since the next report may withdraw as many as it adds.
		if u.SymbolSize == c.SymbolSize && len(i.deficits) < announce.MaxDeficits/2 {
			i.deficits[u.Key] = u.Deficit
		}
	}
	i.begun = d.assembler.Shelved(c.SymbolSize)
	i.have = d.store.Have()
	return i
}

// since returns a report of the changes from an earlier inventory. It is a full
// one if there is none, or if a piece has been lost.
func (i inventory) since(old inventory) announce.Report {
	if old.have.Len() == 0 || i.have.CountAmong(0, old.have) < old.have.Count() {
		return announce.Report{Full: true, Pieces: i.have, Deficits: i.deficits, Begun: i.begun}
	}
	r := announce.Report{
		Pieces:   bitfield.New(i.have.Len()),
		Deficits: changes(old.deficits, i.deficits, func(a, b int) bool { return a == b }),
		Begun:    changes(old.begun, i.begun, bitfield.Bitfield.Equal),
	}
	for piece := range i.have.Without(old.have) {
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
