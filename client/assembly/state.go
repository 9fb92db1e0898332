package assembly

import (
	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// Unfinished is a generation of which some symbols are held in memory.
type Unfinished struct {
	generation.Generation
	Key     generation.Key
	Deficit int // how many more symbols it needs
}

// Unfinished returns the generations that are in memory, the least recently used first.
func (a *Assembler) Unfinished() []Unfinished {
	a.mu.Lock()
	defer a.mu.Unlock()
	all := make([]Unfinished, 0, len(a.parked.all)+len(a.open))
	for _, p := range a.parked.all {
		all = append(all, p.Unfinished)
	}
	for _, o := range a.open {
		all = append(all, Unfinished{Generation: o.Generation, Key: o.key, Deficit: int(o.deficit.Load())})
	}
	if a.reopening != nil {
		all = append(all, a.reopening.Unfinished)
	}
	return all
}

// Deficit returns how many more symbols of a generation are needed.
func (a *Assembler) Deficit(g generation.Generation, key generation.Key) int {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, o := range a.open {
		if o.key == key {
			return int(o.deficit.Load())
		}
	}
	if p := a.parked.find(key); p != nil {
		return p.Deficit
	}
	if a.reopening != nil && a.reopening.Key == key {
		return a.reopening.Deficit
	}
	return a.missingLocked(g)
}

// Begun returns the unfinished pieces of which some bytes are on disk.
func (a *Assembler) Begun() bitfield.Bitfield {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.begun.Clone()
}

// Shelved says which symbols of the begun pieces are on disk, for as many pieces as a report
// can hold. The caller must not change the sets.
//
// It waits for a write that is under way, and does so on purpose. Every report calls it, so a site whose disk has
// stalled stops reporting. Otherwise the tracker would go on planning for that site, and slow the beam for it.
func (a *Assembler) Shelved(symbolSize int) map[int]bitfield.Bitfield {
	a.work.Lock()
	defer a.work.Unlock()
	onDisk := map[int]bitfield.Bitfield{}
	room := announce.MaxBegunSymbols
	for piece := range a.begun.All() {
		symbols := a.layout.Symbols(piece, symbolSize)
		room -= symbols
		// Half the limit, since the next report may withdraw as many as it adds.
		if room < 0 || len(onDisk) == announce.MaxBegun/2 {
			break
		}
		p := a.partial[piece]
		if p.reported.Len() != symbols {
			p.reported = bitfield.New(symbols)
			whole := generation.Part{Piece: piece, Length: int(a.layout.PieceSize(piece)), Symbols: symbols}
			for i := range a.symbolsOnDiskLocked(whole, symbolSize) {
				p.reported.Set(i)
			}
		}
		onDisk[piece] = p.reported
	}
	return onDisk
}

// SymbolSize returns the size of the symbols that a piece was begun in, or zero if it is not begun.
func (a *Assembler) SymbolSize(piece int) int {
	a.mu.Lock()
	defer a.mu.Unlock()
	if p := a.partial[piece]; p != nil {
		return p.symbolSize
	}
	return 0
}

// Spoiled returns the pieces that have failed their hash, and the number of failures.
func (a *Assembler) Spoiled() (bitfield.Bitfield, int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.spoiled.Clone(), a.Failures()
}

// Failures returns how often a piece has failed its hash.
func (a *Assembler) Failures() int { return int(a.failures.Load()) }

// Suspect returns a held piece that may have been damaged on disk, since a piece that
// was decoded with its help has failed its hash. Audit checks such pieces.
func (a *Assembler) Suspect() (piece int, ok bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for piece := range a.suspects.All() {
		return piece, true
	}
	return 0, false
}
