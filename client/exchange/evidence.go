package exchange

import (
	"hash/maphash"
	"slices"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/multicast/code"
)

const (
	// maxStrikes is how many generations a peer may spoil. One may be a fault of its disk.
	maxStrikes       = 2
	maxEvidenceBytes = 8 << 20
	exhibitBytes     = 48
)

// record is what is held against an address.
type record struct {
	strikes int
	// noRecoding is for one that passed on a wrong combination. It could not have
	// known, but is asked from now on only for pieces that it has checked.
	noRecoding bool
}

func (x *Exchange) record(p *peer) record { return x.records[p.addr] }

// evidence remembers a digest of each combination until its pieces are whole. A
// hash cannot tell which of many spoiled a piece, but the right piece can.
type evidence struct {
	seed  maphash.Seed
	cases map[generation.Key]*dossier
	bytes int
}

type dossier struct {
	generation.Generation
	exhibits []exhibit
	bytes    int
}

type exhibit struct {
	from         *peer
	seed         uint32
	coefficients []byte // nil if they come from the seed
	digest       uint64
}

func (e exhibit) coefficientsFor(k int) []byte {
	if e.coefficients != nil {
		return e.coefficients
	}
	c := make([]byte, k)
	code.Coefficients(c, e.seed)
	return c
}

func newEvidence() evidence {
	return evidence{seed: maphash.MakeSeed(), cases: map[generation.Key]*dossier{}}
}

func (e *evidence) keep(t *task, item exhibit, symbol []byte) {
	if e.bytes > maxEvidenceBytes {
		return
	}
	d := e.cases[t.key]
	if d == nil {
		d = &dossier{Generation: t.Generation}
		e.cases[t.key] = d
	}
	item.digest = maphash.Bytes(e.seed, symbol)
	size := exhibitBytes + len(item.coefficients)
	d.exhibits, d.bytes, e.bytes = append(d.exhibits, item), d.bytes+size, e.bytes+size
}

// judge closes the cases whose pieces are whole, and tries those in which one had failed.
func (x *Exchange) judge(spoiled bitfield.Bitfield) {
	for key, d := range x.evidence.cases {
		if !x.holds(d.Generation) {
			continue
		}
		delete(x.evidence.cases, key)
		x.evidence.bytes -= d.bytes
		if slices.ContainsFunc(d.Pieces, spoiled.Has) {
			x.try(d)
		}
	}
}

func (x *Exchange) try(d *dossier) {
	sources, err := d.Read(x.Layout, x.Store, nil)
	if err != nil {
		return
	}
	right := make([]byte, d.SymbolSize)
	struck := map[*peer]bool{}
	for _, item := range d.exhibits {
		code.Combine(right, item.coefficientsFor(d.K()), sources)
		if maphash.Bytes(x.evidence.seed, right) == item.digest || struck[item.from] {
			continue
		}
		p := item.from
		r := x.record(item.from)
		if item.coefficients != nil {
			r.noRecoding = true
		} else if struck[p], r.strikes = true, r.strikes+1; r.strikes >= maxStrikes {
			if r.strikes == maxStrikes {
				x.Log.Warn("dropping a peer that keeps sending wrong combinations", "peer", p.addr)
			}
			p.link.Ban()
		}
		x.records[p.addr] = r
	}
}
