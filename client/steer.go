package client

import (
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/client/exchange"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/choice"
)

// Mode is how a download divides its work between the sky and the ground.
type Mode int

// The modes.
const (
	Saver   Mode = iota // the ground brings only what the sky has not promised
	Fast                // and also the far end of the plan, so that the two links add up
	SkyOnly             // the ground brings no payload
)

// Flag returns a flag that sets m.
func (m *Mode) Flag() choice.Flag[Mode] { return choice.Of(m, "saver", "fast", "sky-only") }

const (
	// Fast mode works on minAhead bytes of the plan's far end, and as many more as
	// the ground brings in about aheadTime.
	minAhead       = 1 << 20
	aheadTime      = time.Second
	surveyInterval = time.Second
	// strandedTime is how long sky-only mode goes without a promise before it says so.
	strandedTime = 5 * time.Second
)

// steer decides what the ground is to bring, and shares that out between the
// exchange of combinations and the swarm's plain blocks.
func (f *fetch) steer(now time.Time) {
	var promised bitfield.Bitfield
	waiting := f.unanswered > 0 && now.Sub(f.started) < patience
	if f.link != nil {
		promised, waiting = f.link.promised(now)
	}
	if waiting {
		promised = f.all
	}
	wants := exchange.Wants{
		Needed: bitfield.New(f.all.Len()), Holders: f.holders,
		Stock: func() bitfield.Bitfield { return f.swarm.PiecesWithout(f.exchange) },
	}
	var coming []int
	for piece := range f.store.Wanted().Without(f.store.Have()) {
		if promised.Has(piece) {
			coming = append(coming, piece)
		} else if f.config.Mode != SkyOnly {
			wants.Needed.Set(piece)
		}
	}
	switch {
	case f.config.Guide != nil:
		wants.Needed = f.consult(now, promised)
	case f.config.Mode == Fast:
		// Until the sky has begun, the promises are only those of a crowd that is gathering.
		if f.link != nil && f.link.flowing {
			wants.Ahead = f.farEnd(now, coming)
		}
	case f.config.Mode == SkyOnly:
		f.noticeStranding(now, len(coming) > 0)
	}

	claimed := f.exchange.Steer(now, wants)
	ask := bitfield.Of(f.all.Len(), wants.Ahead...)
	ask.Add(wants.Needed)
	f.survey(now, ask)
	f.dial(now, ask)
	for piece := range claimed.All() {
		ask.Clear(piece)
	}
	f.web.Steer(ask)
	f.share(now)
	for piece, was := range f.asked {
		if is := f.priority(piece, ask); is != was {
			f.swarm.Want(piece, is)
			f.asked[piece] = is
		}
	}
}

// survey looks at the whole swarm as the sky shows it: for partners, and for what is rare.
func (f *fetch) survey(now time.Time, wanted bitfield.Bitfield) {
	if now.Sub(f.surveyed) < surveyInterval {
		return
	}
	f.surveyed, f.holders = now, f.gossip.Holders()
	f.addPeers(f.gossip.Partners(now, wanted, f.swarm.Peers(), f.desperate()))
}

// priority puts the best ranked first, and of those the rarest. It moves only when the holders double, since
// each change costs the library work.
func (f *fetch) priority(piece int, ask bitfield.Bitfield) swarm.Priority {
	if !ask.Has(piece) {
		return swarm.Unwanted
	}
	if urgency, guided := f.urgencies[piece]; guided {
		return urgency
	}
	const rarities = 33
	p := swarm.Wanted
	if f.ranks != nil {
		p += swarm.Priority(f.ranks[piece]-Low) * rarities
	}
	if f.holders != nil {
		p += swarm.Priority(bits.LeadingZeros32(uint32(f.holders[piece])))
	}
	return p
}

// pieceRanks gives each piece the best rank of its files.
func (c Config) pieceRanks() []Rank {
	if c.Ranks == nil {
		return nil
	}
	ranks := slices.Repeat([]Rank{Low}, c.Torrent.NumPieces())
	for i, file := range c.Torrent.Files {
		for piece, to := c.Torrent.PiecesOf(file); piece < to; piece++ {
			ranks[piece] = max(ranks[piece], c.Ranks[i])
		}
	}
	return ranks
}

// farEnd returns the promised pieces that the sky would bring last: the highest.
// A whole crowd picks the same ones, and so can take them off the plan.
func (f *fetch) farEnd(now time.Time, coming []int) []int {
	fetched := f.fromPeers.Load()
	f.recent = f.recent*math.Exp(-now.Sub(f.steered).Seconds()/aheadTime.Seconds()) + float64(fetched-f.fetched)
	f.fetched = fetched
	f.steered = now
	slices.Reverse(coming)
	n := min(len(coming), int(math.Ceil((minAhead+f.recent)/float64(f.config.Torrent.PieceLength))))
	begun := slices.DeleteFunc(coming[n:], func(piece int) bool { return !f.ahead.Has(piece) })
	coming = coming[:n+len(begun)]
	f.ahead = bitfield.Of(f.all.Len(), coming...)
	return coming
}

func (f *fetch) noticeStranding(now time.Time, promised bool) {
	switch {
	case promised:
		f.hoped = now
	case !f.hoped.IsZero() && now.Sub(f.hoped) > strandedTime:
		f.hoped = time.Time{}
		f.config.Log.Warn("the sky promises none of the missing pieces, and sky-only mode asks no peer; waiting",
			"remedy", "use --mode saver, or have the operator lower --threshold")
	}
}
