package gossip

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/client/internal/sample"
	"github.com/sattorrent/sattorrent/client/storage"
	"github.com/sattorrent/sattorrent/client/swarm"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/chans"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/internal/testnet"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	pieces = 8
	stream = 7
)

func TestMain(m *testing.M) { testnet.Main(m) }

type site struct {
	*Gossip
	swarm *swarm.Swarm
	store *storage.Store
	sky   Sky
}

// pair is a giver and a taker, connected under one sky, with the giver withholding its haves.
type pair struct {
	sample.Content
	t            *testing.T
	giver, taker *site
	now          time.Time
}

func newPair(t *testing.T) *pair {
	p := &pair{Content: sample.New(t, pieces<<14, torrentfile.Options{PieceLength: 1 << 14}), t: t, now: time.Now()}
	p.giver, _ = p.newSite()
	var port int
	p.taker, port = p.newSite()
	p.giver.swarm.AddPeers([]netip.AddrPort{netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(port))})
	p.giver.swarm.Dial(0)
	p.broadcast()
	p.until("haves to be withheld", p.withholding)
	// The session has woken, but may not have told its link yet. It has by the time that it wakes again.
	p.wakeGiver()
	p.until("the link to be told", p.withholding)
	for piece := range pieces {
		p.taker.swarm.Want(piece, swarm.Wanted)
	}
	return p
}

func (p *pair) newSite() (s *site, port int) {
	node := must.Get(swarm.Listen(swarm.Config{Host: "127.0.0.1"}))
	s = &site{
		Gossip: New(node.PeerID(), pieces, false),
		store:  p.Open(p.t, p.t.TempDir()),
		sky:    Sky{Stream: stream, Hearing: true},
	}
	p.t.Cleanup(func() { node.Close() })
	s.swarm = must.Get(node.Join(p.Torrent, s.store, swarm.Events{}, s.Gossip))
	return s, node.Port()
}

func (p *pair) withholding() (withholding bool) {
	p.giver.mu.Lock()
	defer p.giver.mu.Unlock()
	for s := range p.giver.sessions {
		withholding = s.withhold && len(s.changed) == 0
	}
	return withholding
}

func (p *pair) wakeGiver() {
	p.giver.mu.Lock()
	defer p.giver.mu.Unlock()
	for s := range p.giver.sessions {
		chans.Offer(s.changed, struct{}{})
	}
}

func (p *pair) broadcast() {
	roster := wire.Roster{Stream: stream}
	for _, s := range []*site{p.giver, p.taker} {
		roster.Entries = append(roster.Entries, wire.Entry{Tag: s.self, News: wire.Holds, Pieces: s.store.Have()})
	}
	p.giver.Hear(1, roster)
	p.taker.Hear(1, roster)
}

func (p *pair) until(what string, done func() bool) {
	p.t.Helper()
	sample.Eventually(p.t, what, func() bool {
		for _, s := range []*site{p.giver, p.taker} {
			s.Steer(p.now, s.sky, s.store.Have())
		}
		return done()
	})
}

func (p *pair) gain(gained ...int) {
	for _, piece := range gained {
		must.Get(p.giver.store.Put(piece, p.Data[piece<<14:][:1<<14]))
		p.giver.swarm.Refresh(piece)
	}
	p.until("the haves", func() bool { return p.giver.swarm.Haves() == swarm.Haves{Withheld: int64(len(gained))} })
}

func TestAPeerFetchesWhatOnlyTheSkyToldItOf(t *testing.T) {
	p := newPair(t)
	p.gain(3)
	p.broadcast()
	p.until("the piece", func() bool { return p.taker.store.Has(3) })
	if sent := p.giver.swarm.Haves().Sent; sent > 0 {
		t.Errorf("%d haves were sent", sent)
	}
}

func TestHavesResumeWhereverThePathBreaks(t *testing.T) {
	for name, fault := range map[string]func(*pair){
		"the taker goes deaf":         func(p *pair) { p.taker.sky.Hearing = false },
		"the giver goes deaf":         func(p *pair) { p.giver.sky.Hearing = false },
		"the giver's reports go lost": func(p *pair) { p.now = p.now.Add(echoTime + time.Millisecond) },
		"the tracker starts afresh":   func(p *pair) { p.taker.Hear(1<<32, wire.Roster{Stream: stream}) },
		"the taker moves to another beam": func(p *pair) {
			p.taker.sky.Stream++
			giver := wire.Entry{Tag: p.giver.self, News: wire.Holds}
			p.taker.Hear(1, wire.Roster{Stream: stream + 1, Entries: []wire.Entry{giver}})
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t)
			p.gain(3)
			fault(p)
			p.until("the piece", func() bool { return p.taker.store.Has(3) })
			if got := p.giver.swarm.Haves(); got != (swarm.Haves{Sent: 1}) {
				t.Errorf("counted %+v", got)
			}
		})
	}
}

func TestCompletingAnnouncesAllThatWasWithheld(t *testing.T) {
	p := newPair(t)
	p.gain(p.Every()...)
	p.giver.Complete()
	p.until("every piece", p.taker.store.Whole)
	p.taker.Complete()
	p.taker.swarm.Completed()
	p.until("the seeds to part", func() bool { return p.giver.swarm.Peers() == 0 })
	if sent := p.giver.swarm.Haves().Sent; sent > 0 {
		t.Errorf("%d haves were sent", sent)
	}
}

func TestAPeerThatClaimsWhatItLacksLosesItsConnection(t *testing.T) {
	p := newPair(t)
	p.taker.Hear(1, wire.Roster{Stream: stream, Entries: []wire.Entry{{Tag: p.giver.self, News: wire.Seed}}})
	p.until("the liar to be lost", func() bool { return p.taker.swarm.Peers() == 0 })
	p.Expect(t, p.taker.store)
}

func listening(entries ...wire.Entry) *Gossip {
	g := New([20]byte{}, pieces, false)
	g.Hear(1, wire.Roster{Stream: stream, Entries: entries})
	g.Steer(time.Now(), Sky{Stream: stream, Hearing: true}, bitfield.New(pieces))
	return g
}

func peer(n byte, as uint32, holds ...int) wire.Entry {
	addr := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(n))
	return wire.Entry{
		Tag:    wire.Tag{n},
		News:   wire.Holds,
		Addr:   addr,
		Place:  place.Place{AS: as},
		Pieces: bitfield.Of(pieces, holds...),
	}
}

func TestHoldersAreCountedOverTheWholeSwarm(t *testing.T) {
	g := listening(peer(1, 0, 0, 1), peer(2, 0, 1, 2), peer(3, 0, 1), peer(4, 0, 7), peer(5, 0, 7))
	expect := func(want ...int32) {
		t.Helper()
		if got := g.Holders(); !slices.Equal(got, want) {
			t.Errorf("holders %v, want %v", got, want)
		}
	}
	g.Hear(2, wire.Roster{Stream: stream, Entries: []wire.Entry{
		{Tag: wire.Tag{1}, News: wire.Gained, First: 6, Pieces: bitfield.Full(100)}, // runs past the end
		peer(2, 0, 2),
		{Tag: wire.Tag{4}, News: wire.Gone},
		{Tag: wire.Tag{5}, News: wire.Seed},
	}})
	expect(1, 2, 1, 0, 0, 0, 1, 1)
	g.Hear(3, wire.Roster{Stream: stream, Lap: lapLimit + 1, Entries: []wire.Entry{peer(3, 0, 1)}})
	expect(0, 1, 0, 0, 0, 0, 0, 0)
}

func TestPartnersAreNearAndHoldWhatIsWanted(t *testing.T) {
	g := listening(peer(1, 2, 0, 1, 2), peer(2, 1, 0), peer(3, 1, 0, 1), peer(4, 1, 7), peer(5, 2, 0, 1), peer(6, 2, 0))
	g.SetPlace(place.Place{AS: 1})
	now := time.Now()
	wanted := bitfield.Of(pieces, 0, 1, 2)
	expect := func(stalled bool, want ...uint16) {
		t.Helper()
		var got []uint16
		for _, addr := range g.Partners(now, wanted, minPartners, stalled) {
			got = append(got, addr.Port())
		}
		if !slices.Equal(got, want) {
			t.Errorf("partners %v, want %v", got, want)
		}
	}
	expect(false, 3, 2, 1, 5)
	expect(false)
	expect(true, 6)
}

func TestAStrangerIsOneThatTheSkyDoesNotServe(t *testing.T) {
	dish := peer(1, 0)
	stock := peer(2, 0)
	unlisted := peer(3, 0)
	stock.News = wire.Unreported
	g := listening(dish, stock)
	got := []int{
		g.Stranger([]netip.AddrPort{dish.Addr}),
		g.Stranger([]netip.AddrPort{dish.Addr, stock.Addr}),
		g.Stranger([]netip.AddrPort{dish.Addr, unlisted.Addr}),
	}
	g.Steer(time.Now(), Sky{Stream: stream}, bitfield.New(pieces))
	got = append(got, g.Stranger([]netip.AddrPort{dish.Addr}))
	if !slices.Equal(got, []int{-1, 1, 1, 0}) {
		t.Errorf("found at %v", got)
	}
}
