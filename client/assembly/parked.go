package assembly

import (
	"slices"

	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/multicast/code"
)

const (
	parkedShare = 3 // they may take one part in this of what the open ones may
	maxParked   = 2048
)

// parked is a generation that had to make room. Its source symbols are on the
// shelf; its combinations have no place there, and wait here.
type parked struct {
	generation.Generation
	tally
	key     generation.Key
	rows    []code.Combination
	deficit int
}

func (p *parked) bytes() int { return len(p.rows) * (p.SymbolSize + p.K()) }

// lot holds the parked generations, the oldest first.
type lot struct {
	all          []*parked
	bytes, limit int
	checked      int64 // what the store held when their deficits were last worked out
}

// add keeps the old in favour of the new, as they are the next to be repaired.
func (l *lot) add(p *parked) {
	if len(p.rows) > 0 && len(l.all) < maxParked && l.bytes+p.bytes() <= l.limit {
		l.all, l.bytes = append(l.all, p), l.bytes+p.bytes()
	}
}

func (l *lot) find(key generation.Key) *parked {
	if i := slices.IndexFunc(l.all, func(p *parked) bool { return p.key == key }); i >= 0 {
		return l.all[i]
	}
	return nil
}

func (l *lot) take(key generation.Key) *parked {
	p := l.find(key)
	l.drop(func(other *parked) bool { return other == p })
	return p
}

func (l *lot) drop(which func(*parked) bool) {
	l.all = slices.DeleteFunc(l.all, func(p *parked) bool {
		if !which(p) {
			return false
		}
		l.bytes -= p.bytes()
		return true
	})
}

func (a *Assembler) park(o *open) error {
	err := a.harvest(o, a.roomy())
	rows := o.decoder.Shed()
	a.parked.add(&parked{
		Generation: o.Generation, key: o.key, rows: rows, deficit: max(1, a.missing(o.Generation)-len(rows)),
		tally: tally{len(rows), min(o.fromPeers, len(rows)), o.mixed},
	})
	a.close(o)
	return err
}

// unpark solves the parked generations that the disk has since made solvable.
func (a *Assembler) unpark() error {
	held := a.store.Held()
	if held == a.parked.checked {
		return nil
	}
	a.parked.checked = held
	for _, p := range slices.Clone(a.parked.all) {
		p.deficit = a.missing(p.Generation) - len(p.rows)
		if p.deficit > 0 {
			continue
		}
		o, err := a.begin(p.Generation, p.key)
		if o != nil {
			err = a.solve(o)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
