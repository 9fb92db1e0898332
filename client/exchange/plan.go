package exchange

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
)

const (
	// A recoded symbol carries a byte for each source symbol, so what is fetched on
	// the ground alone is cut into fewer and larger ones than the sky's. All peers
	// cut alike, and so can recode for one another.
	groundSymbol  = 4096
	groundSymbols = 64

	// maxTaskBytes leaves half of the assembler's memory to the sky.
	maxTaskBytes = assembly.MaxOpenBytes / 2
	// Unless the whole file is being coded, tasks are few, so that pieces finish
	// soon: deficits of backlogWindows times the window.
	backlogWindows = 4
	// patience is how long work waits for a peer that can code it.
	patience = 1500 * time.Millisecond
	// fastGround is the bytes a second past which the processor, and not the link,
	// limits a download, so that plain blocks are the quicker.
	fastGround = 8 << 20
	// raritySample is how many pieces are compared to find the rarest.
	raritySample = 128
)

// planner is one round of choosing tasks.
type planner struct {
	*Exchange
	now     time.Time
	wanted  bitfield.Bitfield
	coded   bitfield.Bitfield // held by a peer that may be asked
	stock   bitfield.Bitfield
	covered bitfield.Bitfield // in a generation that must be finished before another is cut
	claimed bitfield.Bitfield

	bytes, backlog int
}

// plan brings the tasks up to date, and returns the pieces that the exchange takes on.
func (x *Exchange) plan(now time.Time, w Wants, spoiled bitfield.Bitfield, unfinished []assembly.Unfinished) bitfield.Bitfield {
	n := x.Layout.NumPieces()
	p := planner{Exchange: x, now: now, wanted: bitfield.Of(n, w.Ahead...), coded: bitfield.New(n), covered: bitfield.New(n), claimed: bitfield.New(n)}
	p.wanted.Add(w.Needed)
	for piece := range spoiled.All() {
		p.wanted.Clear(piece) // it comes as plain blocks, whose senders are known
	}
	if p.wanted.Count() == 0 && len(x.tasks) == 0 {
		return p.claimed
	}
	p.stock = w.Stock()
	for _, peer := range x.peers {
		peer.pieces = peer.link.Pieces()
		peer.seed = peer.pieces.Count() == n
		if x.asks(now, peer) {
			p.coded.Add(peer.pieces)
		}
	}
	p.review()
	for _, u := range unfinished {
		p.resume(u)
	}
	for _, piece := range slices.Concat(slices.Collect(x.Assembler.Begun().All()), w.Ahead) {
		if p.wanted.Has(piece) {
			p.cut(piece, p.hungry)
			p.reserve(piece)
		}
	}
	x.fastGround = x.fastGround || x.window.recent/rateMemory.Seconds() > fastGround
	// With only seeds to ask, coding spreads nothing, and a crash would lose its open generations.
	if x.Use == Always || x.Use == Auto && !x.fastGround && slices.ContainsFunc(x.peers, func(peer *peer) bool { return !peer.seed }) {
		p.whole(w.Holders)
	}
	unstarted := bitfield.Full(n)
	for _, t := range x.tasks {
		if i := slices.IndexFunc(w.Ahead, t.Holds); i >= 0 {
			t.urgency = len(w.Ahead) - i
		}
		for _, piece := range t.Pieces {
			p.claimed.Set(piece)
			unstarted.Clear(piece)
		}
	}
	x.more = unstarted.Count() > unstarted.CountAmong(0, x.Store.Have())
	return p.claimed
}

// waiting reports whether work is so new that peers which can code may not have connected yet.
func (p *planner) waiting() bool {
	if p.firstWork.IsZero() {
		p.firstWork = p.now
	}
	return p.now.Sub(p.firstWork) < patience
}

// reserve keeps a piece for a later task, if some peer could serve it.
func (p *planner) reserve(piece int) {
	if p.coded.Has(piece) || p.waiting() {
		p.claimed.Set(piece)
	}
}

// available reports whether a piece is wanted, and some peer holds it.
func (p *planner) available(piece int) bool {
	return p.wanted.Has(piece) && (p.coded.Has(piece) || p.stock.Has(piece))
}

func (p *planner) roomy() bool { return p.bytes+maxGenerationBytes <= maxTaskBytes }

func (p *planner) hungry() bool { return p.roomy() && p.backlog < backlogWindows*p.window.size() }

// review drops the tasks that are done, unwanted or hopeless.
func (p *planner) review() {
	for _, t := range slices.Clone(p.tasks) {
		p.survey(p.now, t)
		p.update(t, p.Assembler.Deficit(t.Generation, t.key), nil)
		if t.deficit == 0 {
			continue
		}
		if !slices.ContainsFunc(t.Pieces, p.wanted.Has) || p.now.Sub(t.sourced) > patience {
			p.drop(t)
		} else {
			p.account(t)
		}
	}
}

func (p *planner) account(t *task) {
	p.bytes += t.Bytes()
	if t.supply > 0 {
		p.backlog += t.deficit * t.SymbolSize
	}
	p.cover(t.Generation)
}

// cover keeps a generation's pieces from being cut anew. The slices of one piece
// that are cut for the ground never overlap, and need no such care.
func (p *planner) cover(g generation.Generation) {
	if g.SymbolSize != groundSymbol || len(g.Pieces) > 1 {
		for _, piece := range g.Pieces {
			p.covered.Set(piece)
		}
	}
}

func (p *planner) active(key generation.Key) bool {
	return slices.ContainsFunc(p.tasks, func(t *task) bool { return t.key == key })
}

func (p *planner) newTask(g generation.Generation, key generation.Key, deficit int) *task {
	return &task{Generation: g, key: key, deficit: deficit, fresh: g.SymbolSize == groundSymbol, sources: map[*peer]*source{}, sourced: p.now}
}

// add puts a task at a random place in the turn, so that a crowd does not ask a seed for the same.
func (p *planner) add(t *task) {
	p.tasks = slices.Insert(p.tasks, rand.IntN(len(p.tasks)+1), t)
	p.account(t)
}

// resume takes on a generation that is held in part, if that spares a quarter
// or more of what its wanted pieces would cost.
func (p *planner) resume(u assembly.Unfinished) {
	symbols := 0
	for part := range u.Parts(p.Layout) {
		if p.wanted.Has(part.Piece) {
			symbols += part.Symbols
		}
	}
	if u.Deficit == 0 || 4*u.Deficit > 3*symbols || u.Bytes() > maxGenerationBytes || p.active(u.Key) {
		return
	}
	held := !slices.ContainsFunc(u.Pieces, func(piece int) bool { return !p.coded.Has(piece) })
	if p.hungry() {
		t := p.newTask(u.Generation, u.Key, u.Deficit)
		// Where nobody has the pieces, nothing is lost by waiting for a neighbour to recode.
		held = p.survey(p.now, t)
		if held || !slices.ContainsFunc(u.Pieces, p.available) && p.bytes < maxTaskBytes/2 {
			p.add(t)
		}
	}
	if held || p.waiting() {
		p.cover(u.Generation)
		for _, piece := range u.Pieces {
			p.claimed.Set(piece)
		}
	}
}

// cut makes tasks of a piece, with the wanted ones beside it if they are small,
// for as long as there is room.
func (p *planner) cut(piece int, room func() bool) {
	if !p.wanted.Has(piece) || p.covered.Has(piece) || !room() {
		return
	}
	size, k := groundSymbol, groundSymbols
	if sky := p.Assembler.SymbolSize(piece); sky != 0 && sky != groundSymbol {
		size = sky
		k = generation.Most(sky)
	}
	group := min(max(1, k/p.Layout.Symbols(0, size)), p.Layout.GroupSize(size))
	holder := slices.IndexFunc(p.peers, func(peer *peer) bool { return peer.pieces.Has(piece) && p.asks(p.now, peer) })
	var pieces []int
	for other := piece / group * group; other < (piece/group+1)*group; other++ {
		if p.wanted.Has(other) && !p.covered.Has(other) && (holder < 0 || p.peers[holder].pieces.Has(other)) {
			pieces = append(pieces, other)
		}
	}
	for _, g := range p.Layout.Stripes(pieces, size, k) {
		if key := g.Key(); room() && !p.active(key) {
			if t := p.newTask(g, key, p.Assembler.Deficit(g, key)); t.deficit > 0 && p.survey(p.now, t) {
				p.add(t)
			}
		}
	}
}

// whole codes the rest of the file: first what neighbours are working on, then
// the rarest. What stock peers hold is left to them until its turn comes.
func (p *planner) whole(holders []int32) {
	for _, peer := range p.peers {
		for key := range peer.offers {
			if p.roomy() && !p.active(key) {
				if g, err := generation.Parse([]byte(key)); err == nil && g.SymbolSize == groundSymbol {
					p.cut(g.Pieces[0], p.roomy)
				}
			}
		}
	}
	if p.roomy() {
		for _, piece := range p.rarest(holders) {
			p.cut(piece, p.roomy)
		}
	}
	for piece := range p.wanted.Without(p.stock) {
		p.reserve(piece)
	}
}

// rarest returns a sample of the wanted pieces that peers hold, the rarest first.
func (p *planner) rarest(global []int32) (pieces []int) {
	holders := map[int]int{}
	n := p.wanted.Len()
	for i, start := 0, rand.IntN(n); i < n && len(pieces) < raritySample; i++ {
		if piece := (start + i) % n; p.wanted.Has(piece) && p.coded.Has(piece) {
			pieces = append(pieces, piece)
			if global != nil {
				holders[piece] = int(global[piece])
				continue
			}
			for _, peer := range p.peers {
				if peer.pieces.Has(piece) {
					holders[piece]++
				}
			}
		}
	}
	slices.SortStableFunc(pieces, func(a, b int) int { return holders[a] - holders[b] })
	return pieces
}
