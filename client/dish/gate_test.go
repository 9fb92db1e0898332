package dish

import (
	"crypto/ed25519"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/multicast/wire"
)

func TestFramesOfTheTrackersOtherBeamsAreRefused(t *testing.T) {
	ours := netip.MustParseAddrPort("239.1.1.1:1")
	other := netip.MustParseAddrPort("239.1.1.1:2")
	tracker := ed25519.NewKeyFromSeed(make([]byte, 32))
	stationPublic, station, _ := ed25519.GenerateKey(nil)
	beacon := func(group netip.AddrPort) wire.Beacon {
		return wire.Beacon{Interval: 100 * time.Millisecond, Rate: 1e6, Group: group}
	}
	warranted := beacon(other)
	warranted.Warrant = wire.NewWarrant(tracker, stationPublic, 7)
	unnamed := beacon(netip.AddrPort{})

	for site, start := range map[string]wire.Seq{"one-way": 0, "two-way": 5 << 32} {
		g := &gate{
			key:      tracker.Public().(ed25519.PublicKey),
			group:    ours,
			sequence: newSequence(start),
			pass:     func(time.Time, wire.Frame) error { return nil },
		}
		now := time.Unix(1e9, 0)
		var number wire.Seq
		expect := func(taken bool, what string, epoch wire.Seq, body wire.Body, signer ed25519.PrivateKey) {
			t.Helper()
			number++
			before := g.counts.Frames
			g.admit(now, wire.Append(nil, epoch<<32|number, body, signer))
			if got := g.counts.Frames > before; got != taken {
				t.Errorf("%s: %s is taken: %v", site, what, got)
			}
		}
		expect(false, "another beam's plan", 6, wire.Plan{}, tracker)
		expect(false, "another beam's beacon", 6, beacon(other), tracker)
		expect(false, "its plan after that", 6, wire.Plan{}, tracker)
		expect(false, "its symbol", 6, wire.Symbol{}, nil)
		cause := causeOfDeafness(Signal{Counts: g.counts, OtherBeam: g.otherBeam})
		if !strings.Contains(cause, other.String()) {
			t.Errorf("%s: the cause is given as: %s", site, cause)
		}
		expect(start != 0, "a plan before the first beacon", 5, wire.Plan{}, tracker)
		expect(true, "the beam's beacon", 5, beacon(ours), tracker)
		expect(false, "the beacon of another beam's station", 7, warranted, station)
		expect(false, "an unnamed beacon beside the beam's own", 8, unnamed, tracker)
		expect(true, "the beam's plan", 5, wire.Plan{}, tracker)
		expect(true, "the beacon after a restart", 9, beacon(ours), tracker)

		now = now.Add(2 * minSilence)
		expect(true, "the beacon of a first release that has taken over", 10, unnamed, tracker)
		expect(true, "its plan", 10, wire.Plan{}, tracker)
		expect(true, "its beacon after a restart", 11, unnamed, tracker)
	}
}
