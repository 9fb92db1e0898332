package tracker

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/sattorrent/sattorrent/internal/announce"
	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/tracker/roster"
	"github.com/sattorrent/sattorrent/tracker/schedule"
	"github.com/sattorrent/sattorrent/tracker/store"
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
	store.Site
	stream  *stream // nil if no beam of the torrent covers it
	moved   bool    // from another beam, and it has not been told
	member  *roster.Member
	dish    *schedule.Dish
	network netip.Addr // under which that is counted
	report  uint64     // the number of its last report; 0 if none since the start

	// restarted says that it has announced "started" since its last full report, and may count from 1 again.
	restarted bool

	wantFull bool      // another tracker has missed some of its reports
	asked    time.Time // when this one last said so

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

// site returns nil if there is no such site, or no publication.
func (pub *publication) site(id announce.PeerID) *site {
	if pub == nil {
		return nil
	}
	return pub.sites[id]
}

// enrol puts a peer of a published torrent under the beam that covers it, and brings its
// roster entry up to date. It returns nil for a tracker's own seed.
func (t *Tracker) enrol(now time.Time, pub *publication, p *store.Peer) *site {
	if p.ID == pub.SeedID || p.Is(store.Origin) {
		return nil
	}
	s := pub.sites[p.ID]
	if s == nil {
		key := store.SiteKey(pub.Torrent.InfoHash, p.ID)
		s = &site{Site: t.unclaimed[key], gained: now, contact: p.Seen()}
		s.progress, pub.sites[p.ID] = float64(s.Have.Count())/float64(pub.Torrent.NumPieces()), s
		delete(t.unclaimed, key)
	}
	if stream := t.streamFor(pub, p.Place); stream != s.stream {
		s.moved = s.stream != nil
		s.leave()
		if stream != nil {
			s.stream, s.member = stream, stream.roster.Add(p.ID)
		}
	}
	if s.member != nil {
		s.member.Describe(p.AnyAddr(), p.Place, p.Is(store.Seed))
	}
	return s
}

// announced takes what an announce says of a site.
func (t *Tracker) announced(now time.Time, pub *publication, r *store.Record) {
	s := t.enrol(now, pub, &r.Peer)
	if s == nil {
		return
	}
	s.Location = cmp.Or(r.Location, s.Location)
	delete(pub.departed, departure{addr: r.AnyAddr().Addr(), location: s.Location})
	progress := s.progress
	size := pub.Torrent.Size
	if r.Left >= 0 && (s.report == 0 || r.Left == 0) { // reports are more exact
		progress = float64(size-min(r.Left, size)) / float64(size)
	}
	t.heard(now, pub, s, progress, r.FromSky)
	s.moved = false
	if !r.Is(store.Dish) || s.stream == nil {
		s.unseat()
	} else if s.dish == nil && !r.Is(store.Gone) && t.seat(s, &r.Peer) {
		s.dish.Arriving(now, r.Is(store.Checking))
		s.stream.awaited = true // it reports once it has heard a signed frame
	}
}

// leave takes the site off its beam.
func (s *site) leave() {
	s.unseat()
	if s.member != nil {
		s.member.Remove()
	}
	s.stream = nil
	s.member = nil
	s.report = 0
}

// heard notes what a site says of itself. It cannot claim to have saved more than the torrent's size.
func (t *Tracker) heard(now time.Time, pub *publication, s *site, progress float64, fromSky int64) {
	s.contact = now
	if progress > s.progress {
		s.gained = now
	}
	s.progress = progress
	if saved := min(fromSky, pub.Torrent.Size) - s.fromSky; saved > 0 {
		s.fromSky, pub.saved, t.saved = s.fromSky+saved, pub.saved+saved, t.saved+saved
	}
}

// depart remembers a site that is leaving its swarm.
func (t *Tracker) depart(now time.Time, pub *publication, p *store.Peer) {
	s := pub.sites[p.ID]
	if s == nil {
		return
	}
	record := t.describe(now, p, s)
	key := departure{p.AnyAddr().Addr(), s.Location, p.ID}
	if record.State != api.Complete {
		record.State = api.Gone
		record.Loss = nil
		key.id = announce.PeerID{}
	}
	for old := range pub.departed {
		if len(pub.departed) < maxDeparted {
			break
		}
		delete(pub.departed, old)
	}
	pub.departed[key] = record
	t.dismiss(pub, p.ID)
}

func (t *Tracker) dismiss(pub *publication, id announce.PeerID) {
	s := pub.sites[id]
	s.leave()
	if s.Have.Len() > 0 {
		t.dirtySites[store.SiteKey(pub.Torrent.InfoHash, id)] = nil
	}
	delete(pub.sites, id)
}

func (s *site) state(now time.Time, p *store.Peer) api.State {
	idle := s.contact.Sub(s.gained) > stuckAfter
	switch {
	case p.Is(uploadOnly) || s.progress == 1:
		return api.Complete
	case s.report > 0 && now.Sub(s.contact) > goneAfter+2*s.stream.beam.planner.ReportGap():
		return api.Gone
	case s.report > 0 && s.served() && (s.stream.plan.Waiting(now) || idle && s.stream.plan.Sending(now)):
		return api.Waiting
	case idle:
		return api.Stuck
	case s.report > 0 && s.SatEnabled:
		return api.Receiving
	}
	return api.Ground
}

func (t *Tracker) describe(now time.Time, p *store.Peer, s *site) api.Site {
	d := api.Site{
		Address: p.AnyAddr().String(), Location: cmp.Or(s.Location, t.config.Locator.Name(p.Place)), Client: p.ID.Client(),
		State: s.state(now, p), Progress: s.progress, FromSky: s.fromSky, Contact: s.contact,
	}
	if p.Is(store.Seed) {
		d.Progress = 1
	}
	if s.stream != nil {
		d.Beam = s.stream.beam.Name
	}
	if s.report > 0 && s.SatEnabled {
		d.Loss = new(s.loss)
	}
	return d
}
