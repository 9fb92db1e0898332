package tracker

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"log/slog"
	"math"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker/roster"
	"github.com/sattorrent/sattorrent/tracker/schedule"
	"github.com/sattorrent/sattorrent/uplink"
)

const (
	planTick = 10 * time.Millisecond
	// lead is the backlog that the uplink is given: enough to keep it busy, and
	// so little that each choice is made on fresh reports.
	lead = 50 * time.Millisecond
	// A plan is sent when it has changed, and repeated for those who missed it,
	// within one part in planShare of the beam.
	minPlanGap = 50 * time.Millisecond
	planRepeat = 250 * time.Millisecond
	planShare  = 100
	// roundTrip is what a promise allows for a report and its repair.
	roundTrip = time.Second
)

// Beam is a broadcast channel and the rule for using it.
type Beam struct {
	Uplink     *uplink.Uplink
	Group      netip.AddrPort
	Key        ed25519.PublicKey
	SymbolSize int
	Policy
}

// Policy is what a beam's air is spent on.
type Policy struct {
	Threshold     int // the dishes that a symbol must help
	Coding        schedule.Coding
	MetadataShare units.Share // the most that rosters may take
	MetadataOnly  bool
}

// DefaultPolicy sends what two dishes need, and the rosters of some thousands.
func DefaultPolicy() Policy { return Policy{Threshold: 2, MetadataShare: 0.02} }

// broadcaster connects the planner to the uplink. The tracker's lock guards it.
type broadcaster struct {
	Beam
	mu      *sync.Mutex
	log     *slog.Logger
	planner *schedule.Beam
	streams map[*schedule.Torrent]*stream
	order   []*stream // in which they are told of next
	told    time.Time
	credit  float64 // the bytes that rosters may spend
}

// stream is a torrent on the beam.
type stream struct {
	id     wire.Stream
	name   string
	layout generation.Layout
	source generation.Source
	plan   *schedule.Torrent
	roster *roster.Roster

	promised          bitfield.Bitfield
	awaited           bool // a new dish is waiting to hear the plan
	nextPlan, planDue time.Time
	failed            bool
}

func newBroadcaster(beam Beam, mu *sync.Mutex, log *slog.Logger) *broadcaster {
	if beam.MetadataOnly { // the planner then only keeps track of the dishes
		beam.Threshold, beam.Coding = math.MaxInt32, schedule.CodingNone
	}
	return &broadcaster{
		Beam: beam, mu: mu, log: log,
		planner: schedule.NewBeam(schedule.Config{Threshold: beam.Threshold, SymbolSize: beam.SymbolSize, Rate: beam.Uplink.Rate(), Coding: beam.Coding}),
		streams: map[*schedule.Torrent]*stream{},
	}
}

func (b *broadcaster) add(p Publication) *stream {
	// Derived, so that a torrent keeps its stream across restarts.
	sum := sha256.Sum256(slices.Concat(b.Key, p.Torrent.InfoHash[:]))
	id := wire.Stream(binary.BigEndian.Uint32(sum[:]))
	for slices.ContainsFunc(b.order, func(s *stream) bool { return s.id == id }) {
		id++
	}
	layout := p.Torrent.Layout()
	s := &stream{id: id, name: p.Torrent.Name, layout: layout, source: p.Source, plan: b.planner.Add(layout), roster: roster.New(id, b.SymbolSize)}
	b.streams[s.plan], b.order = s, append(b.order, s)
	return s
}

func (b *broadcaster) channel(s *stream) *announce.Channel {
	return &announce.Channel{
		Group: b.Group.String(), Key: b.Key, Seq: uint64(b.Uplink.Seq()), Stream: uint32(s.id), SymbolSize: b.SymbolSize,
		MetadataOnly: b.MetadataOnly,
	}
}

func (b *broadcaster) run(ctx context.Context) {
	tick := time.Tick(planTick)
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick:
			b.step()
		}
	}
}

func (b *broadcaster) step() {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	b.planner.Advance(now)
	if b.tell(now); b.MetadataOnly {
		return
	}
	for _, s := range b.streams {
		b.promise(now, s)
	}
	for b.Uplink.Backlog() < lead && !b.Uplink.Full() {
		tr, ok := b.planner.Next(now)
		if !ok {
			return
		}
		s := b.streams[tr.Torrent]
		b.log.Debug("queued", "torrent", s.name, "pieces", tr.Generation.Pieces, "first", tr.Generation.First,
			"lead", tr.Lead, "combinations", tr.Combinations)
		// Nothing else fills the queue, so there is room.
		_ = b.Uplink.Enqueue(uplink.Job{
			Stream: s.id, Layout: s.layout, Source: s.source,
			Generation: tr.Generation, Lead: tr.Lead, Combinations: tr.Combinations,
			Done: func(last wire.Seq, err error) { b.done(s, tr, last, err) },
		})
	}
}

func (b *broadcaster) done(s *stream, tr schedule.Transmission, last wire.Seq, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err == nil {
		tr.Sent(time.Now(), uint64(last))
		return
	}
	unread, _ := errors.AsType[generation.ReadError](err)
	tr.Failed(unread.Piece)
	if !s.failed {
		b.log.Error("pieces that cannot be read are not broadcast", "torrent", s.name, "error", err)
	}
	s.failed = true
}

// promise sends a stream's plan if it is time to.
func (b *broadcaster) promise(now time.Time, s *stream) {
	if s.plan.Dishes() == 0 || now.Before(s.nextPlan) {
		return
	}
	s.nextPlan = now.Add(minPlanGap)
	promised := s.plan.Promised(now)
	if !s.awaited && promised.Equal(s.promised) && now.Before(s.planDue) {
		return
	}
	rate, frame := b.Uplink.Rate(), wire.MaxFrame(b.SymbolSize)
	turns := rate.Time(int64(2 * b.planner.Busy() * generation.MaxSymbols * frame))
	plan := wire.Plan{Stream: s.id, Promised: promised, Lull: roundTrip + turns + s.plan.ReportInterval(now)}
	bytes := 0
	for _, part := range plan.Split(b.SymbolSize) {
		if b.Uplink.Tell(part) != nil {
			return // the uplink is down, and the next plan will be newer
		}
		bytes += wire.Size(part)
	}
	s.promised, s.awaited, s.planDue = promised, false, now.Add(planRepeat)
	s.nextPlan = now.Add(max(minPlanGap, rate.Time(int64(bytes*planShare*max(1, b.planner.Busy())))))
}
