package assembly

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

// Audit hashes a suspect again. If it has rotted, the store no longer holds it,
// and the work in memory that rests on it is dropped.
func (a *Assembler) Audit(piece int) (rotted bool, err error) {
	rotted, err = a.store.Recheck(piece)
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.suspects.Clear(piece); rotted {
		a.discard(piece)
	}
	return rotted, err
}
