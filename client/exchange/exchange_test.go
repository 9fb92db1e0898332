package exchange

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
)

const skySymbol = 1408

func TestMain(m *testing.M) { testnet.Main(m) }

// crowd is sites on loopback, each connected to all before it. They trade
// combinations and nothing else.
type crowd struct {
	sample.Content
	t     *testing.T
	sites []*site
	ahead time.Duration // how far the time that Steer is given runs ahead of the clock
}

type site struct {
	*Exchange
	swarm   *swarm.Swarm
	addr    netip.AddrPort
	dir     string
	claimed bitfield.Bitfield
	// disk is read at the end of each piece, inside the assembler. A test locks it to stall that.
	disk    sync.RWMutex
	writing atomic.Bool
}

func (s *site) awaitDisk(int, float64) {
	s.writing.Store(true)
	s.disk.RLock()
	defer s.disk.RUnlock()
	s.writing.Store(false)
}

func (s *site) stock() bitfield.Bitfield { return s.swarm.PiecesWithout(s.Exchange) }

func newCrowd(t *testing.T, size int, pieceLength int64) *crowd {
	return &crowd{Content: sample.New(t, size, torrentfile.Options{PieceLength: pieceLength}), t: t}
}

func (c *crowd) join(use Use, limit units.Rate, held ...int) *site {
	s := &site{dir: c.Dir(c.t, held...)}
	host := fmt.Sprint("127.0.0.", len(c.sites)+1)
	store := c.Open(c.t, s.dir)
	node := must.Get(swarm.Listen(swarm.Config{Host: host, UploadLimit: limit}))
	c.t.Cleanup(func() { node.Close() })
	s.Exchange = New(Config{
		Layout: c.Layout(), Store: store, Use: use, Failed: must.Do,
		Assembler: assembly.New(assembly.Config{Layout: c.Layout(), Store: store, Piece: s.awaitDisk}),
	})
	s.swarm = must.Get(node.Join(c.Torrent, store, swarm.Events{}, s.Extensions()...))
	s.addr = netip.AddrPortFrom(netip.MustParseAddr(host), uint16(node.Port()))
	for _, other := range c.sites {
		s.swarm.AddPeers([]netip.AddrPort{other.addr})
	}
	if len(held) == 0 {
		s.swarm.Dial(0)
	}
	c.sites = append(c.sites, s)
	return s
}

// hear gives a site the sky's symbols of a piece that a rule lets through, and returns its deficit.
func (c *crowd) hear(s *site, piece int, heard func(i int) bool) (deficit int) {
	for _, g := range c.Layout().Cut([]int{piece}, skySymbol) {
		for i, symbol := range c.Symbols(g, generation.Sources, 4, uint32(len(c.sites))) {
			if heard(i) {
				must.Do(s.Assembler.Hear(symbol, skySymbol))
			}
		}
		deficit += s.Assembler.Deficit(g, g.Key())
	}
	return deficit
}

func (c *crowd) until(what string, done func() bool) {
	c.t.Helper()
	sample.Eventually(c.t, what, func() bool {
		for _, s := range c.sites {
			needed := bitfield.Full(c.NumPieces())
			for piece := range s.Store.Have().All() {
				needed.Clear(piece)
				s.swarm.Refresh(piece)
			}
			s.claimed = s.Steer(time.Now().Add(c.ahead), Wants{Needed: needed, Stock: s.stock})
		}
		return done()
	})
}

func (c *crowd) finish(sites ...*site) {
	c.t.Helper()
	c.until(
		"whole copies",
		func() bool { return !slices.ContainsFunc(sites, func(s *site) bool { return !s.Store.Whole() }) },
	)
	for _, s := range sites {
		c.Expect(c.t, s.Store, c.Every()...)
	}
}

func TestASiteFetchesJustItsDeficit(t *testing.T) {
	for _, pieceLength := range []int64{16 << 10, 512 << 10, 2 << 20} {
		c := newCrowd(t, 2<<20-999, pieceLength)
		random := rand.New(rand.NewPCG(1, 1))
		c.join(Repair, 0, c.Every()...)
		s := c.join(Repair, 0)
		deficit := 0
		for piece := range c.NumPieces() {
			deficit += c.hear(s, piece, func(i int) bool { return i < 4 || random.IntN(10) >= 4 })
		}
		c.finish(s)
		if n := s.Counts(); n.Received-n.Redundant != int64(deficit) || n.Redundant > n.Received/10 || n.Recoded > 0 {
			t.Errorf("pieces of %d: %+v for a deficit of %d", pieceLength, n, deficit)
		}
	}
}

func TestSitesThatHaveNotDecodedRepairOneAnother(t *testing.T) {
	c := newCrowd(t, 1<<20, 512<<10)
	for third := range 3 {
		s := c.join(Repair, 0)
		for piece := range 2 {
			c.hear(s, piece, func(i int) bool { return i%3 != third })
		}
	}
	c.finish(c.sites...)
	var recoded int64
	for _, s := range c.sites {
		recoded += s.Counts().Recoded
	}
	if recoded < 2*100 {
		t.Errorf("only %d combinations were recoded, though nobody held a piece", recoded)
	}
}

func TestAPeerRecodesOnlyWhatIsNew(t *testing.T) {
	c := newCrowd(t, 512<<10, 512<<10)
	a := c.join(Repair, 0)
	b := c.join(Repair, 0)
	c.hear(a, 0, func(i int) bool { return i < 300 })
	c.hear(b, 0, func(i int) bool { return i >= 5 && i < 307 })
	exhausted := func(s *site) bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return len(s.tasks) == 1 && len(s.peers) == 1 && len(s.tasks[0].requests) == 0 &&
			s.tasks[0].sources[s.peers[0]] != nil &&
			s.tasks[0].sources[s.peers[0]].shared >= 307
	}
	c.until("both to have nothing new", func() bool { return exhausted(a) && exhausted(b) })
	// One combination in 256 is dependent by chance.
	if m, n := a.Counts(), b.Counts(); m.Received-m.Redundant != 7 || n.Received-n.Redundant != 5 ||
		m.Redundant+n.Redundant > 2 {
		t.Errorf("%+v and %+v; want 7 and 5", m, n)
	}
}

func TestWholeFilesAreCodedOnlyIfAsked(t *testing.T) {
	for _, pieceLength := range []int64{16 << 10, 1 << 20} {
		if testing.Short() && pieceLength > 16<<10 {
			break
		}
		c := newCrowd(t, 3<<20+5, pieceLength)
		c.join(Repair, 0, c.Every()...)
		plain := c.join(Repair, 0)
		c.finish(c.join(Always, 0), c.join(Always, 0), c.join(Always, 0, 1))
		if plain.claimed.Count() > 0 || plain.Counts().Received > 0 {
			t.Errorf("a site that only repairs took %+v", plain.Counts())
		}
	}
}

func TestASeedDefersOnceWhatItHasGivenOut(t *testing.T) {
	var d spread
	now := time.Now()
	a := new(peer)
	b := new(peer)
	s := start{key: "g", count: 11, generation: generation.Generation{Pieces: []int{0}, Count: 20}}
	got := []bool{
		d.defers(now, a, s),
		d.defers(now, a, s),
		d.defers(now, a, s),
		d.defers(now, a, s),
		d.defers(now, b, s),
	}
	if want := []bool{
		false,
		false,
		true,
		false,
		true,
	}; !slices.Equal(got, want) ||
		d.defers(now.Add(2*spreadMemory), new(peer), s) {
		t.Errorf("deferred %v, want %v, and nothing once it is forgotten", got, want)
	}
}

func TestAutoLeavesAFastGroundToPlainBlocks(t *testing.T) {
	if testing.Short() {
		t.Skip("it needs a large file, and waits for the claims to lapse")
	}
	c := newCrowd(t, 4*maxTaskBytes, 1<<20)
	c.join(Repair, 0, c.Every()...)
	s := c.join(Auto, 0)
	c.until(
		"the claims to lapse, with only a seed to ask",
		func() bool { return s.swarm.Peers() > 0 && s.claimed.Count() == 0 },
	)
	c.join(Repair, 0, 0)
	c.until("coding to begin", func() bool { return s.Store.Held() > 0 })
	s.mu.Lock()
	s.window.received(time.Now(), 2*fastGround, 0)
	s.mu.Unlock()
	c.until("coding to end", func() bool { return s.claimed.Count() == 0 })
	if s.Store.Whole() {
		t.Error("it coded the whole file")
	}
}

func TestWhatOnlyAStockPeerHoldsIsLeftToTheSwarm(t *testing.T) {
	c := newCrowd(t, 1<<20, 512<<10)
	c.join(Off, 0, c.Every()...)
	s := c.join(Always, 0)
	c.hear(s, 0, func(i int) bool { return i < 300 })
	c.until("the stock peer", func() bool { return s.stock().Count() == 2 })
	c.ahead = peerWait
	c.until("the claims to lapse", func() bool { return s.claimed.Count() == 0 })
}

func TestCombinationsCountAgainstTheUploadLimit(t *testing.T) {
	const limit, burst = 2 << 20, 128 << 10
	c := newCrowd(t, 1<<20, 256<<10)
	seed := c.join(Repair, 8*limit, c.Every()...)
	start := time.Now()
	c.finish(c.join(Always, 0))
	sample.Eventually(t, "the count", func() bool { return seed.swarm.Uploaded() >= 1<<20 })
	if allowed := burst + limit*time.Since(start).Seconds(); float64(seed.swarm.Uploaded()) > allowed {
		t.Errorf("%d bytes were sent where %.0f were allowed", seed.swarm.Uploaded(), allowed)
	}
}

func TestTheEndGameGoesRoundAPeerThatHasStalled(t *testing.T) {
	c := newCrowd(t, 512<<10, 512<<10)
	c.join(Repair, 8, c.Every()...) // its burst, and then a byte a second
	s := c.join(Always, 0)
	c.until("the burst", func() bool { return s.Counts().Received >= 24 })
	c.join(Repair, 0, c.Every()...)
	c.finish(s)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.peers {
		if !p.snubbedUntil.IsZero() || len(p.requests) > 0 || s.window.pending != 0 {
			t.Errorf("it waited for the timeout, or left %d requests standing", len(p.requests))
		}
	}
}

func TestOnlyThePeerThatSendsWrongCombinationsIsDropped(t *testing.T) {
	c := newCrowd(t, 2<<20, 256<<10)
	held := c.Every()[1:] // so that nobody becomes a seed, and parts for that reason
	honest := c.join(Repair, 0, held...)
	liar := c.join(Repair, 0, held...)
	c.Rot(liar.dir, held...)
	s := c.join(Always, 0)
	sample.Eventually(t, "both peers", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return len(s.peers) == 2 && s.peers[0].link.Pieces().Has(1) && s.peers[1].link.Pieces().Has(1)
	})
	c.until("the liar to be dropped", func() bool {
		spoiled, _ := s.Assembler.Spoiled()
		for piece := range spoiled.All() { // as plain blocks would bring it
			must.Get(s.Store.Put(piece, c.Data[piece<<18:][:1<<18]))
		}
		return s.Store.Have().Count() == len(held) && s.swarm.Peers() == 1
	})
	c.Expect(t, s.Store, held...)
	if s.records[liar.addr.Addr()].strikes < maxStrikes || s.records[honest.addr.Addr()] != (record{}) {
		t.Errorf("the records are %v", s.records)
	}
}

func TestSteeringGoesOnWhileACombinationWaitsForTheDisk(t *testing.T) {
	c := newCrowd(t, 64<<10, 16<<10)
	c.join(Repair, 0, c.Every()...)
	s := c.join(Always, 0)
	s.disk.Lock()
	release := sync.OnceFunc(s.disk.Unlock)
	watchdog := time.AfterFunc(sample.Patience, release)

	c.until("the write", s.writing.Load)
	s.Steer(time.Now(), Wants{Needed: bitfield.Full(c.NumPieces()), Stock: s.stock})
	if !watchdog.Stop() {
		t.Error("Steer waited for the disk")
	}
	release()
	c.finish(s)
}

func TestRequestsPastTheLimitsAreRefused(t *testing.T) {
	layout := generation.Layout{Length: 64 << 20, PieceLength: 16 << 20}
	key := func(size, piece, count int) generation.Key {
		return generation.Generation{SymbolSize: size, Pieces: []int{piece}, Count: count}.Key()
	}
	for name, c := range map[string]struct {
		start
		want error
	}{
		"a sound one":         {start{key: key(4096, 3, 64), count: 2, probe: make([]byte, 128)}, nil},
		"no such piece":       {start{key: key(4096, 4, 64), count: 1}, cursor.ErrMalformed},
		"no descriptor":       {start{count: 1}, cursor.ErrMalformed},
		"nothing":             {start{key: key(4096, 0, 64)}, cursor.ErrMalformed},
		"a cut probe":         {start{key: key(4096, 0, 64), count: 2, probe: make([]byte, 127)}, cursor.ErrMalformed},
		"a huge generation":   {start{key: key(4096, 0, 512), count: 1}, errTooMuch},
		"more than there are": {start{key: key(4096, 0, 64), count: 65}, errTooMuch},
		"a huge probe":        {start{key: key(4096, 0, 64), count: 17, probe: make([]byte, 17*64)}, errTooMuch},
	} {
		body := cursor.New(c.message()[1:])
		if _, err := parseStart(&body, layout); !errors.Is(err, c.want) {
			t.Errorf("%s: %v, want %v", name, err, c.want)
		}
	}
}
