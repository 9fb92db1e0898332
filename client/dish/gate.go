package dish

import (
	"crypto/ed25519"
	"errors"
	"net/netip"
	"time"

	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/internal/cursor"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// A dish is deaf after this many beacons are missed, or minSilence if that is longer.
	missedBeacons = 10
	minSilence    = time.Second
	// A tracker that has lost its state, under a clock that has gone back, numbers its frames lower than
	// before. A site that cannot ask it believes that after so long, as it would if it were restarted.
	amnesia = time.Minute
)

// ErrUnknown is a Listener's verdict on a frame of a kind that it does not know.
var ErrUnknown = errors.New("a frame of a later kind")

// Listener takes the frames that are the beam's own, but for its beacons. A frame is
// valid only during the call. An error that is not a verdict on the frame stops the tuner.
type Listener func(now time.Time, f wire.Frame) error

// Counts says what became of the datagrams that arrived.
type Counts struct {
	Frames   uint64 `json:"frames"`   // taken
	Foreign  uint64 `json:"foreign"`  // not of this beam
	Damaged  uint64 `json:"damaged"`  // cut, corrupt or senseless
	Replayed uint64 `json:"replayed"` // seen before, or out of date
	Forged   uint64 `json:"forged"`   // not signed by the tracker
	Unknown  uint64 `json:"unknown"`  // of a later version or kind
	// KernelDrops never reached the program, for want of buffer.
	KernelDrops uint64 `json:"kernel_drops"`
}

// gate judges datagrams. It is given the time and owns no goroutine.
type gate struct {
	key        ed25519.PublicKey
	unverified bool
	group      netip.AddrPort    // that the beam's beacons name; zero for any
	otherBeam  netip.AddrPort    // that a refused beacon has named since the last one that was taken
	station    ed25519.PublicKey // warranted for the epoch of the last signed frame; nil if the tracker signs
	sequence   sequence
	counts     Counts
	beacon     wire.Beacon
	lastSigned time.Time
	firstHeard func()
	listener   Listener
}

func (g *gate) hearing(now time.Time) bool {
	return now.Sub(g.lastSigned) < max(minSilence, missedBeacons*g.beacon.Interval)
}

// take handles one datagram. It fails only if the listener does.
func (g *gate) take(now time.Time, datagram []byte) error {
	f, err := wire.Parse(datagram)
	switch {
	case errors.Is(err, wire.ErrForeign):
		g.counts.Foreign++
	case errors.Is(err, wire.ErrVersion):
		g.counts.Unknown++
	case err != nil:
		g.counts.Damaged++
	case f.Kind.Signed():
		return g.takeSigned(now, f)
	case !g.sequence.near(f.Seq):
		g.counts.Foreign++
	case !g.sequence.take(f.Seq):
		g.counts.Replayed++
	default:
		return g.counts.add(g.listener(now, f))
	}
	return nil
}

func (g *gate) takeSigned(now time.Time, f wire.Frame) error {
	if f.Seq <= g.sequence.signed && g.sequence.start == 0 && now.Sub(g.lastSigned) > amnesia {
		g.rewind(0)
	}
	if f.Seq <= g.sequence.signed {
		g.counts.Replayed++
		return nil
	}
	if !g.unverified {
		station, signed := g.verify(f)
		if !signed {
			g.counts.Forged++
			return nil
		}
		if !g.ofThisBeam(now, f) {
			g.counts.Foreign++
			return nil
		}
		g.station = station
	}
	g.sequence.advance(f.Seq, g.hearing(now))
	if g.lastSigned.IsZero() && g.firstHeard != nil {
		g.firstHeard()
	}
	g.lastSigned = now
	if f.Kind != wire.KindBeacon {
		return g.counts.add(g.listener(now, f))
	}
	beacon, err := wire.ParseBeacon(f.Body)
	if err == nil {
		g.beacon = wire.Beacon{Interval: beacon.Interval, Rate: beacon.Rate, Group: beacon.Group}
		g.otherBeam = netip.AddrPort{}
	}
	return g.counts.add(err)
}

// rewind forgets the frames after start.
func (g *gate) rewind(start wire.Seq) {
	counted := g.sequence.reception
	g.sequence = newSequence(start)
	g.station = nil
	g.sequence.reception = counted
}

// verify checks a frame's signature: the tracker's, or that of a station whose beacon has shown a warrant.
func (g *gate) verify(f wire.Frame) (station ed25519.PublicKey, signed bool) {
	station = g.station
	if f.Seq.Epoch() != g.sequence.signed.Epoch() {
		station = nil
	}
	if station == nil && f.Kind == wire.KindBeacon {
		beacon, _ := wire.ParseBeacon(f.Body) // a broken one has no warrant that holds
		station = beacon.Warrant.Signer(g.key, f.Seq.Epoch())
	}
	signer := g.key
	if station != nil {
		signer = station
	}
	return station, f.Verify(signer)
}

// ofThisBeam tells the beam's signed frames from those of the tracker's other beams. Each epoch is one
// beam's, and only a beacon can move the gate to another epoch, so only beacons need to name their beam.
func (g *gate) ofThisBeam(now time.Time, f wire.Frame) bool {
	if !g.group.IsValid() {
		return true
	}
	sameEpoch := f.Seq.Epoch() == g.sequence.signed.Epoch()
	if f.Kind != wire.KindBeacon {
		return sameEpoch
	}
	beacon, err := wire.ParseBeacon(f.Body)
	switch {
	case err != nil:
		return sameEpoch
	case !beacon.Group.IsValid():
		// A sender of the first release names no beam. It may not displace one that does, and is still heard.
		return sameEpoch || !g.beacon.Group.IsValid() || !g.hearing(now)
	case beacon.Group != g.group:
		g.otherBeam = beacon.Group
		return false
	}
	return true
}

// add counts a frame by the verdict on it, and returns any other error.
func (c *Counts) add(err error) error {
	switch {
	case err == nil:
		c.Frames++
	case errors.Is(err, ErrUnknown), errors.Is(err, assembly.ErrReserved):
		c.Unknown++
	case errors.Is(err, wire.ErrSealed):
		c.Forged++
	case errors.Is(err, cursor.ErrMalformed), errors.Is(err, wire.ErrDamaged), errors.Is(err, assembly.ErrSenseless):
		c.Damaged++
	default:
		return err
	}
	return nil
}
