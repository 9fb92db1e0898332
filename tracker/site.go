package tracker

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/tracker/roster"
	"github.com/sattorrent/sattorrent/tracker/schedule"
)

const (
	// A site is stuck when it has been heard from this long after its last gain.
	stuckAfter = 30 * time.Second
	// A dish that has missed its reports for this long is gone.
	goneAfter = 30 * time.Second
	// maxDeparted bounds the sites of one torrent that are remembered after they leave.
	maxDeparted = 10_000
)

// site is what is known of a peer because its torrent is published.
type site struct {
	stream *stream // nil if no beam of the torrent covers it
	moved  bool    // from another beam, and it has not been told
	member *roster.Member
	dish   *schedule.Dish
	report uint64 // the number of its last report; 0 if none since the start

	progress        float64
	fromSky         int64
	loss            float64
	gained, contact time.Time
}

// departure names a site that has left. One that lacked the file has no ID, so that its return replaces it.
type departure struct {
	addr     netip.Addr
	location string
	id       announce.PeerID
}

// enrol puts a peer of a published torrent under the beam that covers it, and brings its roster entry up to date.
func (t *Tracker) enrol(s *swarm, p *peer) {
	pub := s.publication
	if pub == nil || p.ID == pub.SeedID {
		return
	}
	if p.site == nil {
		p.site = &site{gained: time.Now(), contact: p.Seen, progress: float64(p.Have.Count()) / float64(pub.Torrent.NumPieces())}
		delete(pub.departed, departure{addr: p.Addr.Addr(), location: p.Location})
	}
	if stream := t.streamFor(pub, p.place); stream != p.site.stream {
		p.site.moved = p.site.stream != nil
		if p.site.leave(); stream != nil {
			p.site.stream, p.site.member = stream, stream.roster.Add(p.ID)
		}
	}
	if p.site.member != nil {
		p.site.member.Describe(p.Addr, p.place, p.Seed)
	}
}

// leave takes the site off its beam.
func (s *site) leave() {
	if s.dish != nil {
		s.dish.Leave()
	}
	if s.member != nil {
		s.member.Remove()
	}
	s.stream, s.member, s.dish, s.report = nil, nil, nil, 0
}

// heard notes what a site says of itself. It cannot claim to have saved more than the torrent's size.
func (t *Tracker) heard(now time.Time, pub *publication, s *site, progress float64, fromSky int64) {
	if s.contact = now; progress > s.progress {
		s.gained = now
	}
	s.progress = progress
	if saved := min(fromSky, pub.Torrent.Size) - s.fromSky; saved > 0 {
		s.fromSky, pub.saved, t.saved = s.fromSky+saved, pub.saved+saved, t.saved+saved
	}
}

// depart remembers a site that is leaving its swarm.
func (t *Tracker) depart(pub *publication, p *peer) {
	record, key := t.describe(time.Now(), p), departure{p.Addr.Addr(), p.Location, p.ID}
	if record.State != api.Complete {
		record.State, record.Loss, key.id = api.Gone, nil, announce.PeerID{}
	}
	for old := range pub.departed {
		if len(pub.departed) < maxDeparted {
			break
		}
		delete(pub.departed, old)
	}
	pub.departed[key] = record
	p.site.leave()
}

func (p *peer) state(now time.Time) api.State {
	s := p.site
	switch {
	case p.Seed || s.progress == 1:
		return api.Complete
	case s.report > 0 && now.Sub(s.contact) > goneAfter+2*s.stream.beam.planner.ReportGap():
		return api.Gone
	case s.report > 0 && s.dish.Served() && (s.stream.plan.Waiting(now) || s.contact.Sub(s.gained) > stuckAfter && s.stream.plan.Sending(now)):
		return api.Waiting
	case s.contact.Sub(s.gained) > stuckAfter:
		return api.Stuck
	case s.report > 0 && p.SatEnabled:
		return api.Receiving
	}
	return api.Ground
}

func (t *Tracker) describe(now time.Time, p *peer) api.Site {
	s := p.site
	d := api.Site{
		Address: p.Addr.String(), Location: cmp.Or(p.Location, t.locator.Name(p.place)), Client: p.ID.Client(),
		State: p.state(now), Progress: s.progress, FromSky: s.fromSky, Contact: s.contact,
	}
	if d.State == api.Complete {
		d.Progress = 1
	}
	if s.stream != nil {
		d.Beam = s.stream.beam.Name
	}
	if s.report > 0 && p.SatEnabled {
		d.Loss = new(s.loss)
	}
	return d
}
