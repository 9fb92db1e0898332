package assembly

import "time"

// Suspect returns a held piece that may have rotted on disk, since a piece that
// was decoded with its help has failed its hash.
func (a *Assembler) Suspect() (piece int, ok bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for piece := range a.suspects.All() {
		return piece, true
	}
	return 0, false
}

// Audit hashes suspects again for about the given time, and returns those that have
// rotted. The store no longer holds them, and the work in memory that rests on them is dropped.
func (a *Assembler) Audit(limit time.Duration) (rotted []int, err error) {
	for start := time.Now(); err == nil && time.Since(start) < limit; {
		piece, ok := a.Suspect()
		if !ok {
			break
		}
		var wrong bool
		wrong, err = a.store.Recheck(piece)
		a.mu.Lock()
		a.suspects.Clear(piece)
		if wrong {
			a.discard(piece)
			rotted = append(rotted, piece)
		}
		a.mu.Unlock()
	}
	return rotted, err
}
