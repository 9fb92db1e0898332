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
	// receiptBytes is about the memory that a receipt takes, without its coefficients.
	receiptBytes = 48
)

// record is what an address has done wrong.
type record struct {
	strikes int // generations in which it vouched for a wrong combination
	// noRecoding is for one that passed on a wrong combination. It could not have
	// known, but is asked from now on only for pieces that it has checked.
	noRecoding bool
}

func (x *Exchange) recordLocked(p *peer) record { return x.records[p.addr] }

// evidence remembers a digest of each combination until its pieces are whole. A failed hash cannot
// tell which of many combinations spoiled a piece, but comparing them with the right piece can.
type evidence struct {
	seed        maphash.Seed // never changes, and so needs no lock
	generations map[generation.Key]*receipts
	bytes       int
}

// receipts is the evidence on one generation.
type receipts struct {
	generation.Generation
	all   []receipt
	bytes int
}

// receipt says who sent a combination, and what it was.
type receipt struct {
	from         *peer
	seed         uint32
	coefficients []byte // nil if they come from the seed
	digest       uint64
}

// recoded reports whether the sender had not decoded the pieces, and so did not vouch for the combination.
func (r receipt) recoded() bool { return r.coefficients != nil }

func (r receipt) coefficientsFor(k int) []byte {
	if r.recoded() {
		return r.coefficients
	}
	c := make([]byte, k)
	code.Coefficients(c, r.seed)
	return c
}

func newEvidence() evidence {
	return evidence{seed: maphash.MakeSeed(), generations: map[generation.Key]*receipts{}}
}

// keep adds the receipt for a combination of a task, if there is room.
func (e *evidence) keep(t *task, r receipt, symbol []byte) {
	if e.bytes > maxEvidenceBytes {
		return
	}
	kept := e.generations[t.key]
	if kept == nil {
		kept = &receipts{Generation: t.Generation}
		e.generations[t.key] = kept
	}
	r.digest = maphash.Bytes(e.seed, symbol)
	kept.all = append(kept.all, r)

	size := receiptBytes + len(r.coefficients)
	kept.bytes += size
	e.bytes += size
}

// checkEvidence finds the peers that spoiled a piece, once the right piece is on disk.
func (x *Exchange) checkEvidence(spoiled bitfield.Bitfield) {
	for _, kept := range x.removeCompleteEvidence() {
		if !slices.ContainsFunc(kept.Pieces, spoiled.Has) {
			continue
		}
		struck := map[*peer]bool{} // a peer gets one strike for a generation
		for _, wrong := range x.wrongReceipts(kept) {
			if !struck[wrong.from] {
				x.blame(wrong)
				struck[wrong.from] = !wrong.recoded()
			}
		}
	}
}

// removeCompleteEvidence takes out and returns the evidence on the generations whose pieces are all held.
func (x *Exchange) removeCompleteEvidence() (complete []*receipts) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for key, kept := range x.evidence.generations {
		if x.holds(kept.Generation) {
			delete(x.evidence.generations, key)
			x.evidence.bytes -= kept.bytes
			complete = append(complete, kept)
		}
	}
	return complete
}

// wrongReceipts reads a generation from the disk, and returns the receipts that disagree with it.
func (x *Exchange) wrongReceipts(kept *receipts) (wrong []receipt) {
	sources, err := kept.Read(x.Layout, x.Store, nil)
	if err != nil {
		return nil
	}
	right := make([]byte, kept.SymbolSize)
	for _, r := range kept.all {
		code.Combine(right, r.coefficientsFor(kept.K()), sources)
		if maphash.Bytes(x.evidence.seed, right) != r.digest {
			wrong = append(wrong, r)
		}
	}
	return wrong
}

// blame records a wrong combination against its sender, and bans one that has too many strikes.
func (x *Exchange) blame(wrong receipt) {
	p := wrong.from
	x.mu.Lock()
	r := x.recordLocked(p)
	if wrong.recoded() {
		r.noRecoding = true
	} else {
		r.strikes++
	}
	x.records[p.addr] = r
	x.mu.Unlock()

	if wrong.recoded() || r.strikes < maxStrikes {
		return
	}
	if r.strikes == maxStrikes {
		x.Log.Warn("dropping a peer that keeps sending wrong combinations", "peer", p.addr)
	}
	p.link.Ban()
}
