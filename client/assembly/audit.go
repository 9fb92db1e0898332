package assembly

import "time"

// Audit hashes the suspect pieces again for about the given time, and returns those that have been damaged on disk.
// The store no longer holds them, and the work in memory that rests on them is dropped.
func (a *Assembler) Audit(limit time.Duration) (rotted []int, err error) {
	start := time.Now()
	for err == nil && time.Since(start) < limit {
		piece, ok := a.Suspect()
		if !ok {
			break
		}
		var damaged bool
		damaged, err = a.store.Recheck(piece)
		a.endSuspicion(piece, damaged)
		if damaged {
			rotted = append(rotted, piece)
		}
	}
	return rotted, err
}

// endSuspicion acts on the result of hashing a suspect piece again.
func (a *Assembler) endSuspicion(piece int, damaged bool) {
	a.work.Lock()
	defer a.work.Unlock()
	if damaged {
		a.discardLocked(piece)
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	a.suspects.Clear(piece)
}

// suspectLocked marks a piece for the next Audit.
func (a *Assembler) suspectLocked(piece int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.suspects.Set(piece)
}
