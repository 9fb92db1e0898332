// Package exchange trades combinations with other SatTorrent peers, after
// BRONCO. A site asks its neighbours for just its deficit in a generation, and
// any of them can answer, even one that has not decoded it yet. It imports the
// client's assembly, storage and swarm, multicast/code and the leaves.
package exchange

import (
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/choice"
	"github.com/sattorrent/sattorrent/internal/generation"
)

// Use is what a download asks its peers to code.
type Use int

// The uses.
const (
	Auto   Use = iota // as Always, until the ground proves so fast that coding would slow it
	Repair            // what the sky left unfinished, and what a crowd fetches ahead of it
	Always            // whole files too
	Off               // nothing, and it codes nothing for others
)

// Flag returns a flag that sets u.
func (u *Use) Flag() choice.Flag[Use] { return choice.Of(u, "auto", "repair", "always", "off") }

// Config describes an exchange.
type Config struct {
	Layout    generation.Layout
	Store     *storage.Store
	Assembler *assembly.Assembler
	Use       Use
	Failed    func(error) // the disk has failed
	Log       *slog.Logger
}

// Counts are of combinations from peers.
type Counts struct {
	Received  int64 `json:"received"`
	Recoded   int64 `json:"recoded"`   // of those, from peers that had not decoded
	Redundant int64 `json:"redundant"` // of those, the ones that told nothing new
}

// Exchange is one torrent's trade. It answers peers from the moment that it is
// given to a swarm, and asks them for what Steer says. It is safe for concurrent use.
type Exchange struct {
	Config
	buffers sync.Pool // of *[]byte, for generations that are being served
	// These make up Counts, which must not wait for the lock: its holder may be waiting for the disk.
	received, recoded, redundant atomic.Int64

	mu         sync.Mutex
	peers      []*peer
	turn       int // the peer to be asked next
	tasks      []*task
	more       bool   // some missing pieces are in no task
	clock      uint64 // counts requests
	window     window
	typical    time.Duration // that a request takes
	fastGround bool

	firstWork time.Time
	rotated   time.Time
	finished  map[generation.Key]generation.Generation // by us, but of pieces that are not whole
	offered   map[generation.Key]int
	offeredAt time.Time

	spread   spread
	evidence evidence
	records  map[netip.Addr]record
}

// New returns an exchange.
func New(c Config) *Exchange {
	return &Exchange{
		Config: c, typical: time.Second, window: window{least: leastWindow}, evidence: newEvidence(),
		finished: map[generation.Key]generation.Generation{}, records: map[netip.Addr]record{},
	}
}

// Extensions returns what a swarm needs to carry the exchange.
func (x *Exchange) Extensions() []swarm.Extension {
	if x.Use == Off {
		return nil
	}
	return []swarm.Extension{x}
}

// Name returns the extension's name in BEP 10's handshake.
func (*Exchange) Name() string { return "st_code" }

// Counts returns the totals so far.
func (x *Exchange) Counts() Counts {
	return Counts{Received: x.received.Load(), Recoded: x.recoded.Load(), Redundant: x.redundant.Load()}
}

func (x *Exchange) holds(g generation.Generation) bool {
	return !slices.ContainsFunc(g.Pieces, func(piece int) bool { return !x.Store.Has(piece) })
}

// Wants is what a download would fetch on the ground.
type Wants struct {
	Needed bitfield.Bitfield // pieces that the sky will not bring
	Ahead  []int             // promised pieces, in the order to fetch them
	// Stock is the pieces that peers without the extension hold.
	Stock   func() bitfield.Bitfield
	Holders []int32 // of each piece in the whole swarm; nil if unknown
}

// Steer sets what to fetch, and lets time pass. Call it about ten times a
// second. It returns the pieces that the exchange takes on, which the swarm
// should not be asked for.
func (x *Exchange) Steer(now time.Time, w Wants) bitfield.Bitfield {
	if x.Use == Off {
		return bitfield.Bitfield{}
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	spoiled, _ := x.Assembler.Spoiled()
	x.judge(spoiled)
	unfinished := x.Assembler.Unfinished()
	x.expire(now)
	claimed := x.plan(now, w, spoiled, unfinished)
	x.watch(now)
	x.offer(now, unfinished)
	x.ask(now)
	return claimed
}
