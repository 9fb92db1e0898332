package client

import (
	"cmp"

	"github.com/sattorrent/sattorrent/client/internal/reporter"
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// snapshot returns what a report tells. The dish comes first, so the inventory holds all that it accounts for.
func (l *skyLink) snapshot() reporter.Snapshot {
	d := l.download
	state := l.dish.State()
	return reporter.Snapshot{
		Inventory: d.inventory(l.channel),
		Hearing:   state.Hearing,
		Heard:     state.Heard,
		Loss:      state.Loss,
		Symbols:   state.Symbols,
		Reception: state.Reception,
		FromSky:   d.fromSky.Load(),
		Viewing:   *cmp.Or(d.viewing.Load(), new(announce.Viewing)),
	}
}

// inventory looks in the order that symbols move, from memory to the shelf to
// whole pieces, so that none is missed on its way.
func (d *Download) inventory(c announce.Channel) reporter.Inventory {
	if c.MetadataOnly {
		return reporter.Inventory{Have: d.store.Have()}
	}
	i := reporter.Inventory{Deficits: map[generation.Key]int{}}
	for _, u := range d.assembler.Unfinished() {
		// Half the limit, since the next report may withdraw as many as it adds.
		if u.SymbolSize == c.SymbolSize && len(i.Deficits) < announce.MaxDeficits/2 {
			i.Deficits[u.Key] = u.Deficit
		}
	}
	i.Begun = d.assembler.Shelved(c.SymbolSize)
	i.Have = d.store.Have()
	return i
}
