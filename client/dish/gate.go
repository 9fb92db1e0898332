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
	// A tracker that has lost its state, under a clock that has gone back, numbers its frames lower than before.
	// A site that cannot ask it accepts those numbers after rewindAfter of silence, as it would after a restart.
	rewindAfter = time.Minute
)

// ErrUnknown is what a Listener returns for a frame of a kind that it does not know.
var ErrUnknown = errors.New("a frame of a later kind")

// Listener is given a beam's frames, except its beacons. A frame is valid only during the call. An error that is about
// the frame, such as ErrUnknown or a parser's, is only counted. Any other error stops the tuner.
type Listener func(now time.Time, f wire.Frame) error

// Counts says what became of the datagrams that arrived.
type Counts struct {
	Frames   uint64 `json:"frames"`   // accepted
	Foreign  uint64 `json:"foreign"`  // not of this beam
	Damaged  uint64 `json:"damaged"`  // cut, corrupt or senseless
	Replayed uint64 `json:"replayed"` // seen before, or out of date
	Forged   uint64 `json:"forged"`   // not signed by the tracker
	Unknown  uint64 `json:"unknown"`  // of a later version or kind
	// KernelDrops never reached the program, for want of buffer.
	KernelDrops uint64 `json:"kernel_drops"`
}

// gate decides which datagrams are true frames of the beam, and counts them all. It is given the time, and has no
// goroutine or lock of its own.
type gate struct {
	key        ed25519.PublicKey
	unverified bool
	group      netip.AddrPort    // the group that the beam's beacons must name; zero for any
	otherBeam  netip.AddrPort    // the group that a refused beacon named, if none has been accepted since
	station    ed25519.PublicKey // the station that signs in the present epoch; nil if the tracker signs
	sequence   sequence
	counts     Counts
	beacon     wire.Beacon // the latest
	lastSigned time.Time   // when a signed frame was last accepted
	firstHeard func()
	// pass is the next step for an admitted frame: feed.sortLocked, or Tuner.collectLocked for a tuner that runs
	// alone. It never waits, and its only errors are about the frame.
	pass func(time.Time, wire.Frame) error
}

// hearing reports whether a signed frame has come lately.

func (g *gate) hearing(now time.Time) bool {
	return now.Sub(g.lastSigned) < max(minSilence, missedBeacons*g.beacon.Interval)
}

// admit checks one datagram, and hands it to pass if it is a new frame of the beam. A symbol has no
// signature, so it is only checked to be new, and to be numbered close to the last signed frame.
func (g *gate) admit(now time.Time, datagram []byte) {
	f, err := wire.Parse(datagram)
	switch {
	case errors.Is(err, wire.ErrForeign):
		g.counts.Foreign++
	case errors.Is(err, wire.ErrVersion):
		g.counts.Unknown++
	case err != nil:
		g.counts.Damaged++
	case f.Kind.Signed():
		g.admitSigned(now, f)
	case !g.sequence.near(f.Seq):
		g.counts.Foreign++
	case g.sequence.isOld(f.Seq):
		g.counts.Replayed++
	default:
		g.sequence.markSeen(f.Seq)
		g.count(g.pass(now, f))
	}
}

// admitSigned is admit for a frame that has a signature. Beacons end here, and the others are passed on.
func (g *gate) admitSigned(now time.Time, f wire.Frame) {
	cannotAsk := g.sequence.start == 0
	if f.Seq <= g.sequence.signed && cannotAsk && now.Sub(g.lastSigned) > rewindAfter {
		g.rewind(0)
	}
	if f.Seq <= g.sequence.signed {
		g.counts.Replayed++
		return
	}
	if !g.unverified {
		station, signed := g.verify(f)
		if !signed {
			g.counts.Forged++
			return
		}
		if !g.ofThisBeam(now, f) {
			g.counts.Foreign++
			return
		}
		g.station = station
	}

	g.sequence.advance(f.Seq, g.hearing(now))
	if g.lastSigned.IsZero() && g.firstHeard != nil {
		g.firstHeard()
	}
	g.lastSigned = now

	if f.Kind == wire.KindBeacon {
		g.count(g.applyBeacon(f))
	} else {
		g.count(g.pass(now, f))
	}
}

func (g *gate) applyBeacon(f wire.Frame) error {
	beacon, err := wire.ParseBeacon(f.Body)
	if err != nil {
		return err
	}
	g.beacon = wire.Beacon{Interval: beacon.Interval, Rate: beacon.Rate, Group: beacon.Group}
	g.otherBeam = netip.AddrPort{}
	return nil
}

// count counts an admitted frame by what the next step said of it.
func (g *gate) count(refusal error) {
	if g.counts.add(refusal) != nil {
		g.counts.Damaged++
	}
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

// add counts a frame as accepted if err is nil, and otherwise by why it was refused.
// It returns an error that is not about the frame.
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
