package roster

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const round = 100 * time.Millisecond

// swarm is a roster with peers that gain pieces, and one listener.
type swarm struct {
	*Roster
	random  *rand.Rand
	members []*Member
	have    []bitfield.Bitfield
	heard   map[wire.Tag]bitfield.Bitfield
	bytes   int
}

func newSwarm(peers, pieces int) *swarm {
	s := &swarm{Roster: New(1, 1408), random: rand.New(rand.NewPCG(1, 1)), heard: map[wire.Tag]bitfield.Bitfield{}}
	for i := range peers {
		m := s.Add([20]byte{byte(i), byte(i >> 8)})
		have := bitfield.New(pieces)
		m.Describe(netip.MustParseAddrPort("10.0.0.1:1"), place.Place{}, false)
		m.Report(have, have, true)
		s.members = append(s.members, m)
		s.have = append(s.have, have)
	}
	return s
}

func (s *swarm) gain(n int) {
	for range n {
		i := s.random.IntN(len(s.have))
		gained := bitfield.Of(s.have[i].Len(), s.random.IntN(s.have[i].Len()))
		s.have[i].Add(gained)
		s.members[i].Report(s.have[i], gained, false)
	}
}

func (s *swarm) round(budget int, loss float64) (spent int) {
	frames, spent := s.Round(round, budget)
	for _, frame := range frames {
		s.bytes += wire.Size(frame)
		if s.random.Float64() < loss {
			continue
		}
		for _, e := range frame.Entries {
			if e.News == wire.Gone {
				delete(s.heard, e.Tag)
				continue
			}
			if s.heard[e.Tag].Len() == 0 {
				s.heard[e.Tag] = bitfield.New(s.have[0].Len())
			}
			for piece := range e.Pieces.All() {
				s.heard[e.Tag].Set(e.First + piece)
			}
		}
	}
	return spent
}

func (s *swarm) behind() (n int) {
	for i, m := range s.members {
		if !s.heard[m.entry.Tag].Equal(s.have[i]) {
			n++
		}
	}
	return n
}

func TestChangesAreToldInTheNextRoundAndSurviveALostFrame(t *testing.T) {
	for _, pieces := range []int{80, 20_000} {
		s := newSwarm(20, pieces)
		for i := range 100 {
			s.gain(10)
			lost := i%2 == 1
			if lost {
				s.round(1e6, 1)
			}
			s.round(1e6, 0)
			if s.behind() > 0 {
				t.Fatalf("%d pieces: %d peers are out of date", pieces, s.behind())
			}
		}
		if s.bytes > 150*1000 {
			t.Errorf("%d pieces: 150 rounds took %d bytes", pieces, s.bytes)
		}
	}
}

func TestSnapshotsMendAnOutage(t *testing.T) {
	s := newSwarm(50, 5000)
	for range 20 {
		s.gain(50)
		s.round(1e6, 1)
	}
	for range 2 * lapTime / round {
		s.round(1e6, 0)
	}
	if s.behind() > 0 {
		t.Errorf("%d peers are out of date after two laps", s.behind())
	}
}

func TestACrowdStaysWithinTheBudgetAndIsToldInTheEnd(t *testing.T) {
	const budget, rounds = 3000, 300
	s := newSwarm(2000, 1000)
	credit := 0
	for range rounds {
		s.gain(500)
		credit += budget - s.round(credit+budget, 0)
	}
	if s.bytes > (rounds+1)*budget || s.lap == 0 {
		t.Errorf("%d bytes, of %d; %d snapshots", s.bytes, rounds*budget, s.lap)
	}
	for i := 0; i < 2*rounds && s.behind() > 0; i++ {
		s.round(budget, 0)
	}
	if s.behind() > 0 {
		t.Errorf("%d peers are out of date", s.behind())
	}
}

func TestADepartureIsTold(t *testing.T) {
	s := newSwarm(3, 10)
	s.round(1e6, 0)
	s.members[0].Remove()
	s.round(1e6, 0)
	if len(s.heard) != 2 {
		t.Errorf("%d peers are listed", len(s.heard))
	}
}

func TestAfterARestEveryPeerIsSentOnceAndTheOldChangesAreNot(t *testing.T) {
	entries := func(rest bool) (n int) {
		s := newSwarm(5, 10)
		if rest {
			s.Rest()
		}
		for range repeats {
			frames, _ := s.Round(0, 1e6)
			for _, frame := range frames {
				n += len(frame.Entries)
			}
		}
		return n
	}
	if entries(false) != 5*repeats || entries(true) != 5 {
		t.Errorf("%d entries, and %d after a rest", entries(false), entries(true))
	}
}
