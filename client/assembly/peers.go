package assembly

import (
	"math/rand/v2"

	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/multicast/code"
)

// Deficit returns how many more symbols of a generation are needed.
func (a *Assembler) Deficit(g generation.Generation, key generation.Key) int {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, o := range a.open {
		if o.key == key {
			return o.decoder.Deficit()
		}
	}
	if p := a.parked.find(key); p != nil {
		return p.deficit
	}
	return a.missing(g)
}

func (a *Assembler) reopen(g generation.Generation, key generation.Key) (*open, error) {
	if o := a.touch([]byte(key)); o != nil {
		return o, nil
	}
	return a.begin(g, key)
}

// Add takes a combination from a peer. It reports whether that was new, and how
// many more are needed.
func (a *Assembler) Add(g generation.Generation, key generation.Key, c code.Combination) (useful bool, deficit int, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	o, err := a.reopen(g, key)
	if o == nil {
		return false, 0, err
	}
	rank := o.decoder.Rank()
	o.decoder.AddRecoded(c.Coefficients, c.Symbol)
	useful = o.decoder.Rank() > rank
	if useful {
		o.tally = tally{o.symbols + 1, o.fromPeers + 1, true}
	}
	deficit = o.decoder.Deficit()
	return useful, deficit, a.solve(o)
}

// Probe returns what lets a peer tell whether it has n new symbols of a
// generation for us, or nil if none is needed.
func (a *Assembler) Probe(g generation.Generation, key generation.Key, n int) ([]byte, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	o, err := a.reopen(g, key)
	if o == nil {
		return nil, err
	}
	return o.decoder.Probe(n, rand.Uint32()), nil
}

// Recode returns up to n combinations of what is held of a generation, and the
// rank of that. Given a probe, it makes only as many as are new to its maker.
func (a *Assembler) Recode(g generation.Generation, key generation.Key, n int, probe []byte) (recoded []code.Combination, rank int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	o := a.touch([]byte(key))
	if o == nil { // not kept, so that a peer's questions take no room from our own work
		o = a.load(g, key)
		defer a.recycle(o)
	}
	rank = o.decoder.Rank()
	if len(probe) > 0 {
		n = min(n, o.decoder.Novel(probe))
	}
	for range min(n, rank) {
		recoded = append(recoded, o.decoder.Recode(rand.Uint32()))
	}
	return recoded, rank
}
