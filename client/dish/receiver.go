package dish

import (
	"crypto/ed25519"
	"errors"
	"time"

	"github.com/sattorrent/sattorrent/client/assembly"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/multicast/wire"
)

const (
	// A dish is deaf after this many beacons are missed, or minSilence if that is longer.
	missedBeacons = 10
	minSilence    = time.Second
)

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

// receiver judges frames. It is given the time and owns no goroutine.
type receiver struct {
	key        ed25519.PublicKey
	stream     wire.Stream
	sequence   sequence
	symbolSize int
	assembler  *assembly.Assembler
	counts     Counts

	beacon     wire.Beacon
	lastSigned time.Time
	firstHeard func()
	roster     func(wire.Seq, wire.Roster)
	symbols    uint64

	promised bitfield.Bitfield
	planSeq  wire.Seq
	lull     time.Duration
	lastSign time.Time // of life in the stream: a symbol, or a promise after none
}

func newReceiver(c Config) *receiver {
	return &receiver{
		key: c.Key, stream: c.Stream, symbolSize: c.SymbolSize, assembler: c.Assembler, firstHeard: c.FirstHeard, roster: c.Roster,
		sequence: newSequence(c.Start), promised: bitfield.New(c.Pieces),
	}
}

func (r *receiver) hearing(now time.Time) bool {
	return now.Sub(r.lastSigned) < max(minSilence, missedBeacons*r.beacon.Interval)
}

func (r *receiver) overdue(now time.Time) bool { return now.Sub(r.lastSign) > r.lull }

// take handles one datagram. It fails only if the disk does.
func (r *receiver) take(now time.Time, datagram []byte) error {
	f, err := wire.Parse(datagram)
	switch {
	case errors.Is(err, wire.ErrForeign):
		r.counts.Foreign++
	case errors.Is(err, wire.ErrVersion):
		r.counts.Unknown++
	case err != nil:
		r.counts.Damaged++
	case f.Kind.Signed():
		r.takeSigned(now, f)
	case !r.sequence.near(f.Seq):
		r.counts.Foreign++
	case !r.sequence.take(f.Seq):
		r.counts.Replayed++
	case f.Kind != wire.KindSymbol:
		r.counts.Unknown++
	default:
		return r.takeSymbol(now, f)
	}
	return nil
}

func (r *receiver) takeSymbol(now time.Time, f wire.Frame) error {
	s, err := wire.ParseSymbol(f.Body)
	if !r.count(err) || s.Stream != r.stream {
		return nil
	}
	r.lastSign, r.symbols = now, r.symbols+1
	switch err := r.assembler.Hear(s, r.symbolSize); {
	case errors.Is(err, assembly.ErrSenseless):
		r.counts.Damaged++
	case errors.Is(err, assembly.ErrReserved):
		r.counts.Unknown++
	default:
		return err
	}
	return nil
}

func (r *receiver) takeSigned(now time.Time, f wire.Frame) {
	if f.Seq <= r.sequence.signed {
		r.counts.Replayed++
		return
	}
	if !f.Verify(r.key) {
		r.counts.Forged++
		return
	}
	r.sequence.advance(f.Seq, r.hearing(now))
	if r.lastSigned.IsZero() {
		r.firstHeard()
	}
	r.lastSigned = now
	switch f.Kind {
	case wire.KindBeacon:
		beacon, err := wire.ParseBeacon(f.Body)
		if r.count(err) {
			r.beacon = beacon
		}
	case wire.KindPlan:
		plan, err := wire.ParsePlan(f.Body)
		if r.count(err) && plan.Stream == r.stream {
			r.takePlan(now, f.Seq, plan)
		}
	case wire.KindRoster:
		if wire.StreamOf(f.Body) != r.stream {
			r.counts.Frames++
		} else if roster, err := wire.ParseRoster(f.Body); r.count(err) {
			r.roster(f.Seq, roster)
		}
	default:
		r.counts.Unknown++
	}
}

// count counts a frame by how its body parsed, and reports whether it is sound.
func (r *receiver) count(err error) bool {
	if err != nil {
		r.counts.Damaged++
	} else {
		r.counts.Frames++
	}
	return err == nil
}

func (r *receiver) takePlan(now time.Time, seq wire.Seq, p wire.Plan) {
	if r.promised.Count() == 0 {
		r.lastSign = now
	}
	r.planSeq, r.lull = seq, p.Lull
	for piece := p.First; piece < min(p.First+p.Promised.Len(), r.promised.Len()); piece++ {
		if p.Promised.Has(piece - p.First) {
			r.promised.Set(piece)
		} else {
			r.promised.Clear(piece)
		}
	}
}
