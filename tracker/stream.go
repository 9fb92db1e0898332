package tracker

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/multicast/wire"
	"github.com/sattorrent/sattorrent/tracker/roster"
	"github.com/sattorrent/sattorrent/tracker/schedule"
	"github.com/sattorrent/sattorrent/uplink"
)

const (
	// A plan is sent when it has changed, and repeated for those who missed it,
	// within one part in planShare of the beam.
	minPlanGap = 50 * time.Millisecond
	planRepeat = 250 * time.Millisecond
	planShare  = 100
	// roundTrip is what a promise allows for a report and its repair.
	roundTrip = time.Second

	restockInterval = 100 * time.Millisecond
	// rereadAfter is how long pieces that failed to be read are left alone.
	rereadAfter = time.Minute
	// fetchLull is how long a fetch may gain nothing before its pieces are no longer promised.
	fetchLull = 10 * time.Second
)

// stream is a torrent on a beam.
type stream struct {
	*publication
	beam       *broadcaster
	id         wire.Stream
	seal       *wire.Seal // nil unless the torrent is private
	symbolSize int
	plan       *schedule.Torrent
	roster     *roster.Roster
	listing    listing
	seated     map[netip.Addr]int // the dishes in the plan, by their networks

	promised          bitfield.Bitfield
	awaited           bool // a new dish is waiting to hear the plan
	nextPlan, planDue time.Time

	held              int64 // by the source, as the planner was last told
	coming            bool
	restocked, gained time.Time
	failed            time.Time // when a read last did
}

func (t *Tracker) newStream(b *broadcaster, pub *publication) *stream {
	s := &stream{publication: pub, beam: b, symbolSize: b.SymbolSize, held: -1, seated: map[netip.Addr]int{}}
	s.id = t.reserveLocked(pub.Torrent, 0).id
	if pub.Torrent.Private {
		s.seal = wire.NewSeal(s.id, t.fleetKey.For(s.id))
		s.symbolSize = b.SymbolSize - wire.SealRoom
	}
	s.plan = b.planner.Add(pub.Torrent.Layout(), s.symbolSize)
	s.roster = roster.New(s.id, s.symbolSize)
	s.plan.SetCues(cuesOf(pub.Torrent))
	b.streams[s.plan] = s
	b.order = append(b.order, s)
	s.restock(time.Now())
	return s
}

// remove takes the stream off its beam, and withdraws its promises.
func (s *stream) remove() {
	b := s.beam
	s.plan.Remove()
	delete(b.streams, s.plan)
	b.order = slices.DeleteFunc(b.order, func(other *stream) bool { return other == s })
	if s.promised.Count() > 0 {
		s.tellPlan(wire.Plan{Promised: bitfield.New(s.promised.Len())})
	}
}

func (s *stream) carousel() bool {
	if s.Terms.Carousel != nil {
		return *s.Terms.Carousel
	}
	return s.beam.Carousel
}

func (s *stream) channel(key []byte) *announce.Channel {
	b := s.beam
	c := &announce.Channel{
		Group: b.Group.String(), Key: key, Seq: uint64(b.Uplink.Seq()), Stream: uint32(s.id), SymbolSize: s.symbolSize, MetadataOnly: b.MetadataOnly,
	}
	if s.seal != nil {
		c.Seal = s.seal.Key[:]
	}
	return c
}

func (s *stream) enqueue(j uplink.Job) error {
	j.Seal = s.seal
	err := s.beam.Uplink.Enqueue(j)
	if err == nil {
		s.air += j.Bytes()
	}
	return err
}

// restock tells the planner of the pieces that the source has gained or lost.
func (s *stream) restock(now time.Time) {
	if now.Sub(s.restocked) < restockInterval {
		return
	}
	s.restocked = now
	held := s.Source.Held()
	reread := !s.failed.IsZero() && now.Sub(s.failed) > rereadAfter
	if held > s.held {
		s.gained = now
	}
	if coming := s.Fetching && held < s.Torrent.Size && now.Sub(s.gained) < fetchLull; held != s.held || coming != s.coming || reread {
		s.held = held
		s.coming = coming
		s.plan.Supply(s.Source.Have(), coming)
	}
	if reread {
		s.failed = time.Time{}
	}
}

// promise sends the plan if it is time to.
func (s *stream) promise(now time.Time) {
	if s.plan.Dishes() == 0 || now.Before(s.nextPlan) {
		return
	}
	s.nextPlan = now.Add(minPlanGap)
	promised := s.plan.Promised(now)
	if !s.awaited && promised.Equal(s.promised) && now.Before(s.planDue) {
		return
	}
	plan := wire.Plan{Promised: promised, Lull: roundTrip + s.plan.TurnTime(now) + s.plan.ReportInterval(now), Waiting: s.plan.Waiting(now)}
	if s.coming {
		plan.Lull += fetchLull
	}
	if bytes := s.tellPlan(plan); bytes > 0 { // else the uplink is down, and the next plan will be newer
		s.promised, s.awaited, s.planDue = promised, false, now.Add(planRepeat)
		s.nextPlan = now.Add(max(minPlanGap, s.beam.planner.Rate.Time(int64(bytes*planShare*max(1, s.beam.planner.Busy())))))
	}
}

// tellPlan returns the plan's bytes on the wire, or zero if it was not sent whole.
func (s *stream) tellPlan(plan wire.Plan) (bytes int) {
	plan.Stream = s.id
	for _, part := range plan.Split(s.symbolSize) {
		if s.beam.Uplink.Tell(part, s.seal) != nil {
			return 0
		}
		bytes += wire.Size(part)
	}
	return bytes
}
