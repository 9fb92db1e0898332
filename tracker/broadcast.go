package tracker

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"sync"
	"time"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/generation"
	"github.com/sattorrent/sattorrent/internal/place"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker/pace"
	"github.com/sattorrent/sattorrent/tracker/schedule"
	"github.com/sattorrent/sattorrent/uplink"
)

const (
	planTick = 10 * time.Millisecond
	// A beam with no torrent is only sampled.
	idleTick = 200 * time.Millisecond
)

// broadcaster connects one beam's planner to its uplink. The tracker's lock guards it.
type broadcaster struct {
	Beam
	footprint footprint
	mu        *sync.Mutex
	log       *slog.Logger
	planner   *schedule.Beam
	governor  *pace.Governor
	streams   map[*schedule.Torrent]*stream
	order     []*stream // in which they are told of next
	told      time.Time
	credit    float64 // the bytes that rosters may spend

	history []api.Sample
	sampled time.Time
	sent    int64 // by then
}

func newBroadcaster(beam Beam, mu *sync.Mutex, log *slog.Logger) *broadcaster {
	beam.SymbolSize = wire.SymbolSize(beam.MTU - beam.Group.ExtraHeader())
	config := beam.Config
	if beam.MetadataOnly { // the planner then only keeps track of the dishes
		config.Threshold = math.MaxInt32
		config.Coding = schedule.CodingNone
	}
	b := &broadcaster{
		Beam: beam, mu: mu, log: log.With("beam", beam.Name), planner: schedule.NewBeam(config), governor: pace.New(beam.Rate, beam.FindRate),
		streams: map[*schedule.Torrent]*stream{}, sampled: time.Now(),
	}
	for _, location := range beam.Footprint {
		b.footprint = append(b.footprint, place.Parse(location))
	}
	return b
}

func (b *broadcaster) run(ctx context.Context) {
	ticker := time.NewTicker(planTick)
	defer ticker.Stop()
	for pace := planTick; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			if next := b.step(); next != pace {
				pace = next
				ticker.Reset(pace)
			}
		}
	}
}

// step returns the wait until the next.
func (b *broadcaster) step() time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	b.govern(now)
	b.planner.Advance(now)
	b.sample(now)
	if len(b.order) == 0 {
		return idleTick
	}
	b.tell(now)
	if b.MetadataOnly {
		return planTick
	}
	for _, s := range b.order {
		s.restock(now)
		s.promise(now)
		s.list(now)
	}
	for b.Uplink.Hungry() {
		tr, ok := b.planner.Next(now)
		if !ok {
			break
		}
		s := b.streams[tr.Torrent]
		b.log.Debug("queued", "torrent", s.Torrent.Name, "pieces", tr.Generation.Pieces, "first", tr.Generation.First,
			"lead", tr.Lead, "combinations", tr.Combinations)
		err := s.enqueue(uplink.Job{
			Stream: s.id, Layout: s.Torrent.Layout(), Source: s.Source,
			Generation: tr.Generation, Lead: tr.Lead, Combinations: tr.Combinations,
			Done: func(last wire.Seq, err error) { b.done(s, tr, last, err) },
		})
		if err != nil { // its station has just gone, and reports will show what is missing
			tr.Sent(now, uint64(b.Uplink.Seq()))
			break
		}
	}
	return planTick
}

// govern has the plan and the uplink follow the rate that the sites can take.
func (b *broadcaster) govern(now time.Time) {
	stats := b.Uplink.Stats()
	state := pace.Beam{Seq: uint64(b.Uplink.Seq()), Bytes: stats.Payload + stats.Control, ReportGap: b.planner.ReportGap(), Backlogged: stats.Backlog > 0 && !stats.Down}
	for _, s := range b.order { // a site may be fetching several
		state.Dishes, state.Blind = max(state.Dishes, s.plan.Counted()), state.Blind || s.carousel()
	}
	sending := b.governor.Step(now, state)
	if rate := b.governor.Rate(); rate != b.planner.Rate {
		b.log.Debug("rate", "from", b.planner.Rate, "to", rate)
		b.planner.Rate = rate
	}
	b.Uplink.Pace(sending)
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
	if s.failed.IsZero() && b.streams[s.plan] == s {
		b.log.Error("pieces that cannot be read are not broadcast", "torrent", s.Torrent.Name, "error", err)
	}
	s.failed = time.Now()
}
